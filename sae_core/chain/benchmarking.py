"""Benchmarking one unit: what its target is, how sure that is, and whether it can be met."""

from dataclasses import dataclass, replace

import numpy as np

from sae_core.chain.adjustment import adjust, shares
from sae_core.chain.back_transform import Estimates
from sae_core.chain.fitting import Fitted
from sae_core.errors import FitError, counted, first_few
from sae_core.planning import Unit

TOLERANCE = 1e-9


@dataclass(frozen=True)
class Target:
    """What Σ ω_i estimate_i must equal. Its error is [from_sample] ω'e + an independent term."""

    value: float
    rows: np.ndarray
    """The areas that are benchmarked."""
    free: np.ndarray
    """Those of them that may move."""
    omega: np.ndarray
    from_sample: bool
    variance: float
    """Of the independent term."""


@dataclass(frozen=True, eq=False)
class Benchmarked:
    """A unit after benchmarking."""

    fitted: Fitted
    value: np.ndarray
    target: Target | None
    shares: np.ndarray
    warnings: tuple[str, ...] = ()

    @property
    def unit(self) -> Unit:
        return self.fitted.smoothed.unit

    @property
    def displaced(self) -> np.ndarray:
        """How much further the areas inside their bounds move because others are at theirs."""
        (low, high), before = bounds_in(self.fitted), self.fitted.estimates.value
        inside = (low < self.value) & (self.value < high)
        if self.target is None or inside.all():
            return np.zeros_like(before)
        gap = self.target.value - self.target.omega @ before
        return inside * (self.value - before - self.shares * gap)


def method_of(unit: Unit) -> str:
    return unit.settings.benchmark.method if unit.settings.benchmark else "none"


def benchmark_unit(fitted: Fitted) -> Benchmarked:
    estimates = fitted.estimates
    target, warnings = _target(fitted)
    if target is None:
        a, value = np.zeros_like(estimates.value), np.clip(estimates.value, *bounds_in(fitted))
    else:
        a = shares_in(fitted, target)
        value = meet(fitted, estimates.value, a, target)
    if (cut := fitted.layout.kept & (a == 0) & (value != estimates.value)).any():
        codes = fitted.smoothed.unit.observed.codes[cut]
        warnings += (f"A bound overrules the direct estimate of {first_few(codes)}.",)
    return Benchmarked(fitted, value, target, a, warnings)


def target_over(
    fitted: Fitted, rows: np.ndarray, value: float, from_sample: bool = False, variance: float = 0
) -> Target:
    """A target for the areas at `rows`. Direct estimates move only if nothing else can."""
    unit, layout = fitted.smoothed.unit, fitted.layout
    omega = unit.weights * rows
    if unit.means and omega.any():
        omega = omega / omega.sum()
    choices = (layout.modelled & (fitted.estimates.unlimited_mse > 0), layout.variance > 0, rows)
    free = next((rows & c for c in choices if (omega * c).any()), rows)
    return Target(value, rows, free, omega, from_sample, variance)


def bounds_in(fitted: Fitted) -> tuple[np.ndarray, np.ndarray]:
    """The unit's bounds; an unavailable area has none."""
    low, high = fitted.smoothed.unit.bounds
    available = fitted.layout.available
    return np.where(available, low, -np.inf), np.where(available, high, np.inf)


def shares_in(fitted: Fitted, target: Target) -> np.ndarray:
    unit, estimates = fitted.smoothed.unit, fitted.estimates
    method, value = method_of(unit), estimates.value
    if method == "ratio" and fitted.kind != "direct" and (bad := target.free & (value < 0)).any():
        raise FitError(
            "ratio benchmarking needs positive estimates, but the model gives a negative one for "
            f"{counted(bad.sum(), 'area')}: {first_few(unit.observed.codes[bad])}. Choose another "
            "[benchmark] method, or a transform"
        )
    return shares(method, estimates, target.omega, target.free)


def meet(fitted: Fitted, value: np.ndarray, a: np.ndarray, target: Target) -> np.ndarray:
    """Adjust `value` to the target within the bounds, or say why that is impossible."""
    low, high = bounds_in(fitted)
    adjusted = adjust(value, a, target.omega, target.value, (low, high))
    reached = adjusted @ target.omega
    if abs(reached - target.value) > TOLERANCE / 10 * (abs(value) @ target.omega + abs(reached)):
        side = "minimum" if reached > target.value else "maximum"
        raise FitError(
            f"the total {target.value:.10g} is impossible to meet: with every area that can move "
            f"at its {side}, the areas come to {reached:.10g}. Check the total, the bounds in "
            "[benchmark], and the range of the transform"
        )
    # A total of zero would otherwise leave rounding errors for estimates.
    return np.where(abs(adjusted) < 1e-12 * abs(value), np.clip(0, low, high), adjusted)


def discrepancy_moments(estimates: Estimates, target: Target) -> tuple[np.ndarray, float]:
    """Cov(ε, d) and Var(d) for the discrepancy d = T − ω'ŷ."""
    omega = target.omega
    with_total = estimates.dot(omega)
    if not target.from_sample:
        return -with_total, omega @ with_total + target.variance
    with_direct = estimates.dot_direct(omega)
    direct = omega**2 @ estimates.direct_variance
    return with_direct - with_total, direct + omega @ (
        with_total - 2 * with_direct
    ) + target.variance


def _target(fitted: Fitted) -> tuple[Target | None, tuple[str, ...]]:
    unit, layout, estimates = fitted.smoothed.unit, fitted.layout, fitted.estimates
    if method_of(unit) == "none":
        return None, ()
    own = target_over(fitted, layout.sampled, 0)
    own_total = float(own.omega @ estimates.direct)
    if unit.total is None:
        if not own.omega.any():
            return None, ("The unit has no sampled area, so no direct total to benchmark to.",)
        return target_over(fitted, layout.sampled, own_total, from_sample=True), ()

    total = unit.total
    target = target_over(fitted, layout.available, total.value, variance=total.variance)
    if not target.omega.any():
        return None, ("The unit has no estimate to benchmark to its total.",)
    omega, variance, warnings = target.omega, total.variance, []
    gap = total.value - omega @ estimates.value
    equals_own = bool(own.omega.any()) and same_figure(total.value, own_total)
    if total.same_sample:
        # A total from the same sample that is not the sum of these direct estimates has an error
        # of its own besides theirs.
        unsampled = omega * ~layout.sampled
        unknown = unsampled @ estimates.dot(unsampled)
        beyond = gap - (omega * layout.sampled) @ (estimates.direct - estimates.value)
        variance = max(
            variance - omega**2 @ estimates.direct_variance, beyond**2 - unknown, unknown
        )
        if equals_own and unsampled.any():
            warnings.append(
                "The total equals that of the sampled areas alone, but is shared with areas that "
                "have no sample. Leave out `totals` to benchmark only the sampled areas."
            )
    elif not layout.available.all():
        variance += gap**2
    else:
        _, spread = discrepancy_moments(estimates, target)
        warnings += doubts_about("total", total.value, gap, spread, equals_own)
    if not layout.available.all():
        warnings.append("The unit's total is shared among the areas that have an estimate.")
    return replace(target, from_sample=total.same_sample, variance=variance), tuple(warnings)


def same_figure(total: float, other: float) -> bool:
    return abs(total - other) <= 1e-6 * abs(other)


def doubts_about(name: str, total: float, gap: float, spread: float, is_own: bool) -> list[str]:
    """Warnings on an independent total, whose `gap` should have the variance `spread`."""
    if spread <= 0 and not same_figure(total, total - gap):
        raise FitError(
            f"the {name} is exact and so is what should add up to it, yet they differ by "
            f"{gap:.10g}. Mend one of them, or give the {name} an `se`"
        )
    if is_own and spread > 0:
        return [
            f"The {name} is called independent but equals the survey's own direct total. If it "
            'comes from the same sample, set sample = "same": otherwise the MSEs are too small.'
        ]
    if gap**2 > 4**2 * spread > 0:
        return [
            f"The {name} is {abs(gap) / spread**0.5:.0f} standard errors from the estimates'. The "
            "MSEs hold only if it measures the same thing and its `se` is right."
        ]
    return []
