"""Posteriors of one to three log variance parameters, and the mixtures that they give rise to.

The trapezoidal rule converges geometrically for a smooth density on the whole line, so the same
nodes with every second one left out give a check on its error.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from sae_core.covariance import ErrorCovariance
from sae_core.errors import FitError

LogDensity = Callable[[np.ndarray], np.ndarray]
"""From nodes (k, d) to their log densities (k,), up to a constant."""

MAX_PARAMETERS = 3
TOLERANCES = {1: 1e-6, 2: 1e-4, 3: 2e-3}
MAX_NODES = 400_000
_STEP = 0.55
_BEND = 4.0  # the grid is even for about this many standard deviations, and geometric beyond
_REACH = 120.0
_WAY_OUT = 'Use method = "reml", a simpler model, or a more informative [model] prior'


@dataclass(frozen=True)
class Quadrature:
    """A posterior as a discrete distribution."""

    nodes: np.ndarray
    """(k, d)"""
    weights: np.ndarray
    """(k,), adding up to 1."""
    error: float
    """The relative change in mass and moments at twice the step: far above this rule's error."""
    coarse: np.ndarray
    """(k,) marks the nodes of the rule with twice the step, for integrands that cost much."""

    def chunks(self, width: int) -> list[slice]:
        """Runs of nodes short enough to hold `width` numbers for each of them."""
        length = max(1, 2_000_000 // max(width, 1))
        return [slice(i, i + length) for i in range(0, len(self.weights), length)]

    @cached_property
    def basis(self) -> np.ndarray:
        """(k, r) functions of the nodes, orthonormal under the weights; the first is constant.

        They are polynomials in σ / (σ + typical σ), in which shrinkage weights are nearly
        polynomial too. A wider posterior gets higher degrees.
        """
        t = special.expit((self.nodes - self.weights @ self.nodes) / 2)
        t -= self.weights @ t
        spread = np.sqrt(self.weights @ t**2)
        decay = np.clip(2 * spread, 0.04, 0.4)
        least = (1e-5, 5e-4, 1e-3)[len(spread) - 1]
        degrees = [d for d in np.ndindex((9,) * len(spread)) if np.prod(decay**d) >= least]
        powers = np.stack([np.prod((t / spread) ** d, axis=1) for d in degrees], axis=1)
        root = np.sqrt(self.weights)[:, None]
        q, r = np.linalg.qr(root * powers)
        return q * np.where(np.diag(r) < 0, -1, 1) / root


def integrate(
    log_density: LogDensity,
    start: Sequence[float] | np.ndarray,
    *,
    growth: float | Sequence[float] | np.ndarray = 1.0,
    tolerance: float | None = None,
) -> Quadrature:
    """Nodes and weights for a density over log variances, its Jacobian included.

    `start` is a rough centre: the mode is sought from 16 either side of it. Nodes are placed
    relative to it, so results do not depend on the unit of measure if it moves with that unit.
    The rule also serves integrands that grow as exp(growth · node): 1 for a variance.
    Raises `FitError` if the tails do not die out or the tolerance cannot be met.
    """
    origin = np.asarray(start, dtype=float)
    d = len(origin)
    tolerance = tolerance or TOLERANCES[d]
    rates = np.broadcast_to(np.asarray(growth, dtype=float), d)

    def shifted(offsets: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(log_density(origin + offsets), dtype=float)

    grid = _Grid(shifted, *_locate(shifted, d), rates, depth=9 - np.log(max(tolerance, 1e-5)))
    while True:
        offsets, weights, index = grid.fill()
        errors = _aliasing(offsets - grid.centre, weights, index, rates)
        failed = [axes for axes, error in errors.items() if not error <= tolerance]
        if not failed:
            coarse = ~(index % 2).any(axis=1)
            return Quadrature(origin + offsets, weights, max(errors.values()), coarse)
        fewest = min(map(len, failed))
        grid.refine({axis for axes in failed if len(axes) == fewest for axis in axes})


def _locate(log_density: LogDensity, d: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mode, the spread along each axis there, and other points that may lie on a peak."""
    centre, step = np.zeros(d), np.full(d, 2.0)
    seen, heights = [], []
    for sweep in range(60):
        settled = sweep > 0
        scale = np.ones(d)
        for axis in range(d):
            half = 8 if sweep == 0 else 4
            line = np.tile(centre, (2 * half + 1, 1))
            line[:, axis] += step[axis] * np.arange(-half, half + 1)
            values = log_density(line)
            values = np.where(np.isfinite(values), values, -np.inf)
            seen.append(line)
            heights.append(values)
            best = int(values.argmax())
            if values[best] == -np.inf:
                raise FitError(f"the posterior of the variances cannot be evaluated. {_WAY_OUT}")
            # On a plateau, rounding must not decide where the grid lies.
            best = half if values[best] < values[half] + 0.01 else best
            centre = line[best]
            if best in (0, 2 * half):
                settled = False
                continue
            bend = 2 * values[best] - values[best - 1] - values[best + 1]
            if bend > 2 or step[axis] > 0.5:
                step[axis] /= 4
                settled = False
            else:
                scale[axis] = step[axis] / np.sqrt(max(bend, step[axis] ** 2))
                settled &= abs(best - half) <= 1
        if settled or np.abs(centre).max() > _REACH / 2:
            break
    height = np.concatenate(heights)
    peaks = np.concatenate(seen)[height > height.max() - 15]
    return centre, 2 ** (np.round(8 * np.log2(scale)) / 8), peaks


class _Grid:
    """A lattice that is evaluated outwards from its seeds for as long as the density matters."""

    def __init__(
        self,
        log_density: LogDensity,
        centre: np.ndarray,
        scale: np.ndarray,
        seeds: np.ndarray,
        growth: np.ndarray,
        depth: float,
    ) -> None:
        self.log_density, self.centre, self.scale = log_density, centre, scale
        self.growth, self.depth = growth, depth
        self.step = np.full(len(centre), _STEP)
        near = _BEND * np.arcsinh((seeds - centre) / (scale * _BEND)) / _STEP
        self.index = np.unique(np.round(near).astype(np.int64), axis=0)
        self.heights = self._evaluate(self.index)

    def _offsets(self, index: np.ndarray) -> np.ndarray:
        return self.centre + self.scale * _BEND * np.sinh(index * self.step / _BEND)

    def _evaluate(self, index: np.ndarray) -> np.ndarray:
        offsets = self._offsets(index)
        if np.abs(offsets).max() > _REACH:
            raise FitError(
                "the posterior of the variances is improper, or has no finite mean: the data say "
                f"too little about them. {_WAY_OUT}"
            )
        values = np.concatenate(
            [self.log_density(offsets[i : i + 256]) for i in range(0, len(offsets), 256)]
        )
        if not (values < np.inf).all():
            raise FitError(f"the posterior of the variances cannot be evaluated. {_WAY_OUT}")
        return values + np.log(np.cosh(index * self.step / _BEND)).sum(axis=1)

    def _matters(self) -> np.ndarray:
        rise = ((self._offsets(self.index) - self.centre) * self.growth).max(axis=1)
        return self.heights + np.maximum(rise, 0) > self.heights.max() - self.depth

    def fill(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes that matter, their weights, and their places on the lattice."""
        d = len(self.centre)
        moves = np.concatenate([np.eye(d, dtype=np.int64), -np.eye(d, dtype=np.int64)])
        radix = (1 << 20) ** np.arange(d, dtype=np.int64)
        done = 0
        while done < len(self.index):
            edge = self.index[done:][self._matters()[done:]]
            done = len(self.index)
            around = (edge[:, None] + moves).reshape(-1, d)
            keys, first = np.unique(around @ radix, return_index=True)
            new = around[first[~np.isin(keys, self.index @ radix, assume_unique=True)]]
            if done + len(new) > MAX_NODES or self.step.min() < _STEP / 1000:
                raise FitError(
                    f"the posterior of the variances is too irregular to integrate. {_WAY_OUT}"
                )
            if len(new):
                self.index = np.concatenate([self.index, new])
                self.heights = np.concatenate([self.heights, self._evaluate(new)])
        keep = np.flatnonzero(self._matters())
        keep = keep[np.argsort(self.index[keep] @ radix)]
        weights = np.exp(self.heights[keep] - self.heights.max())
        return self._offsets(self.index[keep]), weights / weights.sum(), self.index[keep]

    def refine(self, axes: Iterable[int]) -> None:
        """Halve the step along some axes."""
        for axis in axes:
            self.step[axis] /= 2
            self.index[:, axis] *= 2


def _aliasing(
    offsets: np.ndarray, weights: np.ndarray, index: np.ndarray, growth: np.ndarray
) -> dict[tuple[int, ...], float]:
    """For each set of axes, how far the moments move when alternate nodes along them are used."""
    z = offsets - weights @ offsets
    z /= np.sqrt(weights @ z**2) + 1e-300
    rising = np.exp(offsets * growth)
    moments = np.column_stack([np.ones(len(z)), z / 2, z**2 / 10, rising / (weights @ rising)])
    d = offsets.shape[1]
    sets = [axes for size in range(d) for axes in itertools.combinations(range(d), size + 1)]
    return {
        axes: float(np.abs((weights * (1 - 2 * (index[:, axes].sum(axis=1) % 2))) @ moments).max())
        for axes in sets
    }


def mix(
    rule: Quadrature, parts: Iterable[tuple[np.ndarray, ErrorCovariance]]
) -> tuple[np.ndarray, ErrorCovariance]:
    """The posterior mean and covariance, from those at each node (Datta 1990, 2.3.8 and 2.3.9).

    `parts` holds means (k, n) and covariances with a leading axis k, for consecutive runs of the
    nodes: all at once, or `rule.chunks`. Factors must be smooth in the node, as a Cholesky factor
    is and eigenvectors are not. They are expanded in `rule.basis`, so a column of the result means
    the same for any areas predicted with one rule. What the basis misses goes on the diagonal:
    variances are exact.
    """
    sums: dict[str, np.ndarray] = {}
    at, reference, block = 0, None, None
    for means, covariance in parts:
        weights = rule.weights[at : at + len(means)]
        basis = rule.basis[at : at + len(means)] * weights[:, None]
        at += len(means)
        reference = means[weights.argmax()] if reference is None else reference
        block = covariance.block
        moved = means - reference
        terms = {
            "mean": moved.T @ basis,
            "square": weights @ (moved**2 + covariance.variances()),
            "shared": np.tensordot(covariance.shared, basis, (0, 0)),
        }
        if covariance.within is not None:
            terms["within"] = np.tensordot(covariance.within, basis, (0, 0))
        sums = {name: sums.get(name, 0) + term for name, term in terms.items()}
    assert reference is not None
    assert at == len(rule.weights)
    n, shift = len(reference), sums["mean"][:, 0]
    shared = np.concatenate([sums["shared"].reshape(n, -1), sums["mean"][:, 1:]], axis=1)
    within = sums["within"].reshape(n, -1) if "within" in sums else None
    explained = ErrorCovariance(np.zeros(n), shared, block, within).variances()
    diagonal = np.maximum(sums["square"] - shift**2 - explained, 0)
    return reference + shift, ErrorCovariance(diagonal, shared, block, within)


def credible_interval(
    weights: np.ndarray, means: np.ndarray, variances: np.ndarray, level: float, df: float = np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Equal-tailed limits (n,) of mixtures of normals, or of t's with `df` above 2.

    `means` and `variances` are (k, n). The variance of a t is that of the distribution, not its
    squared scale. A quantity whose variances are zero is a constant.
    """
    order = np.argsort(weights, kind="stable")
    keep = np.sort(order[np.cumsum(weights[order]) > 1e-7 * (1 - level)])
    weights, means = weights[keep] / weights[keep].sum(), means[keep]
    scales = np.sqrt(variances[keep] * (1 - 2 / df))
    lower, upper = np.tile(weights @ means, (2, 1))
    uncertain = np.flatnonzero((scales > 0).all(axis=0))
    width = max(1, 500_000 // len(weights))
    for start in range(0, len(uncertain), width):
        i = uncertain[start : start + width]
        lower[i] = _quantile(weights, means[:, i], scales[:, i], (1 - level) / 2, df)
        upper[i] = -_quantile(weights, -means[:, i], scales[:, i], (1 - level) / 2, df)
    return lower, upper


def _quantile(
    weights: np.ndarray, means: np.ndarray, scales: np.ndarray, tail: float, df: float
) -> np.ndarray:
    """Newton's method on the probit of the distribution function, kept inside a bracket."""
    z = special.stdtrit(df, tail) if np.isfinite(df) else special.ndtri(tail)
    own = means + z * scales
    low, high = own.min(axis=0), own.max(axis=0)
    mean = weights @ means
    spread = np.sqrt(weights @ (scales**2 + (means - mean) ** 2))
    x = np.clip(mean + z * spread, low, high)
    left = np.arange(len(x))
    for _ in range(200):
        cdf, density = _standard((x[left] - means[:, left]) / scales[:, left], df)
        p, slope = weights @ cdf, weights @ (density / scales[:, left])
        low[left] = np.where(p < tail, x[left], low[left])
        high[left] = np.where(p < tail, high[left], x[left])
        with np.errstate(all="ignore"):
            probit = special.ndtri(p)
            move = (special.ndtri(tail) - probit) * _standard(probit, np.inf)[1] / slope
        converged = np.abs(move) <= 1e-6 * spread[left]
        new = x[left] + move
        inside = converged | ((new > low[left]) & (new < high[left]))
        x[left] = np.where(inside, new, (low[left] + high[left]) / 2)
        left = left[~converged & (high[left] - low[left] > 1e-11 * spread[left])]
        if not len(left):
            break
    return x


def _standard(z: np.ndarray, df: float) -> tuple[np.ndarray, np.ndarray]:
    """The distribution function and density of Student's t."""
    if df < 5000:
        constant = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - np.log(df * np.pi) / 2
        return special.stdtr(df, z), np.exp(constant - (df + 1) / 2 * np.log1p(z**2 / df))
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    if np.isinf(df):
        return special.ndtr(z), density
    # Fisher's expansion in 1 / df is within 1e-8 here, and several times quicker.
    return special.ndtr(z) - density * z * (z**2 + 1) / (4 * df), density
