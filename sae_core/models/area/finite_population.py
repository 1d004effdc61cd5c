"""The mean of an area's N elements, of which n were observed (Datta 1990, section 2.5).

It is (1 − f) y + f u, where f = 1 − n/N and u is the mean of the other elements, so only u is
predicted: (2.5.1) and (2.5.2). Elements have the known variance n D about their expected values.

Datta gives every element its own effect of variance A, which leaves u independent of the area's
sample. With "area-effects" the elements share the area's effect instead, as in Fay and Herriot.
"""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.errors import FitError, counted, first_few
from sae_core.models.area.eblup import draw
from sae_core.prediction import Sample


@dataclass(frozen=True)
class Population:
    by_element: bool
    element_variance: float
    """The median n D, for areas that have no sample."""

    @staticmethod
    def of(sample: Sample, effects: str) -> "Population":
        n, _ = _sizes(sample)
        typical = np.median((n * sample.variance)[sample.sampled])
        return Population(effects == "element-effects", float(typical))

    def as_fitted(self, sample: Sample) -> Sample:
        """The mean of n effects has variance A / n, which is the model with z = n^−½."""
        if not self.by_element:
            return sample
        return replace(sample, effect_scale=np.maximum(_sizes(sample)[0], 1) ** -0.5)

    def _others(self, sample: Sample, areas: slice) -> tuple[np.ndarray, ...]:
        """n, N − n, f, and the known variance of one element."""
        n, N = (sizes[areas] for sizes in _sizes(sample))
        known = np.where(n > 0, n * sample.variance[..., areas], self.element_variance)
        return n, N - n, 1 - n / N, known

    def given(
        self,
        sample: Sample,
        areas: slice,
        A: np.ndarray,
        B: np.ndarray,
        g1: np.ndarray,
        V: np.ndarray,
    ) -> tuple[np.ndarray, ...]:
        """1 − γ, g1, the variance of y about the finite mean, and V, from the infinite ones."""
        n, others, f, known = self._others(sample, areas)
        element = known + A if self.by_element else known
        direct = np.where(n > 0, f * element / np.maximum(n, 1), 0.0)
        if self.by_element:
            return f * np.ones_like(A), f**2 * element / others, direct, element / np.maximum(n, 1)
        return f * B, f**2 * (g1 + element / others), direct, V

    def draw(
        self, sample: Sample, beta: np.ndarray, A: float, replicates: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, Sample]:
        """Finite-population means, and the sample that observes them."""
        n, others, f, known = self._others(sample, slice(None))
        expected, drawn = draw(self.as_fitted(sample), beta, A, replicates, rng)
        if self.by_element:
            expected, known = sample.X @ beta, known + A
        u = expected + np.sqrt(known / others) * rng.standard_normal(drawn.y.shape)
        return f * u + (1 - f) * np.where(n > 0, drawn.y, 0.0), replace(sample, y=drawn.y)


def _sizes(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """n, which is 0 with no sample, and N."""
    if sample.sample_size is None or sample.size is None:
        raise FitError("[model] finite_population needs [source] size and sample_size")
    n = np.where(sample.sampled, sample.sample_size, 0.0)
    wrong = ~((n < sample.size) & ((n >= 1) | ~sample.sampled))
    if wrong.any():
        raise FitError(
            "[model] finite_population needs a sample size of at least 1 and below the size, which "
            f"fails for {counted(int(wrong.sum()), 'area')}: {first_few(sample.codes[wrong])}. "
            "Give a fully counted area a variance of 0, with [variance] zero_is_exact = true"
        )
    return n, sample.size
