"""The BLUP of every sub-area at given parameters, and the covariance of its errors.

In the symbols of `gls`, with k = D w. A sub-area with no sample has w = 0 and k = 1, which turns
the formulas for Torabi and Rao's (2.10) into those for (2.11), and for a parent with no sample.
"""

from dataclasses import dataclass

import numpy as np

from sae_core.covariance import ErrorCovariance
from sae_core.models.sub_area.parents import Parents
from sae_core.prediction import Sample

_SIGNS = np.array([1.0, -1.0, -1.0])


@dataclass(frozen=True)
class Blup:
    """Arrays of (..., n): a parent's quantities are repeated for its sub-areas."""

    parents: Parents
    estimate: np.ndarray
    synthetic: np.ndarray
    covariance: ErrorCovariance
    """g1 + g2"""
    g1: np.ndarray
    w: np.ndarray
    k: np.ndarray
    h: np.ndarray
    t: np.ndarray
    S1: np.ndarray

    @classmethod
    def at(
        cls, sample: Sample, parents: Parents, theta: np.ndarray, beta: np.ndarray, root: np.ndarray
    ) -> "Blup":
        """`root` · `root`' is the covariance of `beta`.

        g1 for a sub-area with no sample is su + t. The paper's form under (3.6) has a factor
        (1 − 2γ) on t, which makes the MSE up to 31% too small.
        """
        sv, su, sampled = theta[..., :1], theta[..., 1:], sample.sampled
        w = np.where(sampled, 1 / (su + sample.variance), 0)
        k = np.where(sampled, sample.variance * w, 1)
        S1 = parents.spread(parents.sums(w))
        h = 1 / (1 + sv * S1)
        t = sv * h

        synthetic = beta @ sample.X.T
        residual = np.where(sampled, sample.y - synthetic, 0)
        effect = t * parents.spread(parents.sums(w * residual))
        estimate = synthetic + effect + su * w * (residual - effect)

        shared = root.mT @ sample.X.T
        shared -= parents.spread(parents.sums((t * w)[..., None, :] * shared))
        shared *= k[..., None, :]
        within = (k * np.sqrt(t))[..., None]
        covariance = ErrorCovariance(su * k, shared.mT, parents.index, within)
        return cls(parents, estimate, synthetic, covariance, su * k + k * k * t, w, k, h, t, S1)

    @property
    def gamma(self) -> np.ndarray:
        """The weight on a sub-area's own estimate, directly and through its parent's effect."""
        return np.minimum(1 - self.k + self.k * self.t * self.w, 1)

    def excess(
        self, theta: np.ndarray, covariance: np.ndarray, bias: np.ndarray
    ) -> ErrorCovariance:
        """2 g3 − b'∇g1 of (4.1) to (4.3), for any pair of sub-areas of one parent.

        It replaces (3.7), (3.10) and the gradient of (4.2), which are misprinted. With
        l = k (w − t S2), the part off the diagonal is k z' + z k' − 2 var(su) t l l'.
        """
        w, k, h, t = self.w, self.k, self.h, self.t
        vv, vu, uu = (covariance[..., a, b, None] for a, b in ((0, 0), (0, 1), (1, 1)))
        # g1 is concave in θ, so it stays positive when corrected by no more than θ itself.
        bias = np.minimum(bias, theta)
        b_v, b_u = bias[..., :1], bias[..., 1:]
        w2, h2, t2 = w * w, h * h, t * t
        S2, S3 = (self.parents.spread(self.parents.sums(power)) for power in (w2, w2 * w))
        lag = w - t * S2
        z = k * (
            vv * h2 * h * self.S1
            + 2 * vu * h2 * lag
            + uu * (t2 * S3 - 2 * t * w2)
            - b_v * h2 / 2
            + b_u * (t * w - t2 * S2 / 2)
        )
        # k z' + z k' is a difference of two squares; `size` keeps them of like magnitude.
        size = np.sqrt(2 * (np.sqrt(uu) + h * np.sqrt(vv)))
        a, b = size * k / 2, z / size
        within = np.stack([a + b, a - b, np.sqrt(2 * uu * t) * k * lag], axis=-2).mT
        diagonal = k * k * (2 * uu * w - b_u)
        none = np.empty((*diagonal.shape, 0))
        return ErrorCovariance(diagonal, none, self.parents.index, within, _SIGNS)
