"""The upper level of benchmarking: units are made to add up to a national total."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sae_core.chain.benchmarking import doubts_about, meet, same_figure, shares_in, target_over
from sae_core.chain.errors_after import Errors
from sae_core.chain.measuring import Measured
from sae_core.errors import FitError
from sae_core.intake.totals import Total


@dataclass(frozen=True, eq=False)
class Final:
    """A unit's published figures. Its errors are those of `measured` + shares · S.

    S is the national discrepancy; without a national total the shares are zero.
    """

    measured: Measured
    value: np.ndarray
    benchmarked: np.ndarray
    """Which areas `total` covers."""
    total: float
    shares: np.ndarray
    forced: np.ndarray
    """What holding the unit's total in a rerun moves each area by. It counts as error."""
    discrepancy_variance: float = 0.0
    others: np.ndarray | None = None
    """The other units' summed loadings times their signs; None if S counts as independent."""
    warnings: tuple[str, ...] = ()
    """About the national total."""

    def with_discrepancy(self, errors: Errors) -> np.ndarray:
        """The covariances of some sums of the unit's errors with S."""
        if self.others is None:
            return np.zeros_like(errors.variance)
        return -errors.with_unit - (errors.shared @ self.others if errors.shared.size else 0)

    def mse(self, errors: Errors, weights: np.ndarray | None = None) -> np.ndarray:
        """Of the areas, or of their sum by `weights`."""
        shares, forced = (v if weights is None else weights @ v for v in (self.shares, self.forced))
        covariance = self.with_discrepancy(errors)
        return (
            with_national(errors.variance, shares, covariance, self.discrepancy_variance)
            + forced**2
        )


def with_national(
    variance: np.ndarray, shares: np.ndarray, covariance: np.ndarray, of_discrepancy: float
) -> np.ndarray:
    total = variance + 2 * shares * covariance + shares**2 * of_discrepancy
    # A sum that an exact total fixes comes out as rounding error. Anything lower has no root, and
    # the output rules stop it.
    return np.where(abs(total) > 1e-12 * variance, total, 0)


def finalise(
    units: Mapping[str, Measured], national: Total | None, method: str, held: Mapping[str, float]
) -> dict[str, Final]:
    """Share the national discrepancy among units, then among their areas.

    In a rerun, `held` has the weighted sum of each unit, which must stay as it is so that the
    nation still adds up while other units are untouched.
    """
    if national is None:
        return {name: _unchanged(measured) for name, measured in units.items()}
    weights = {n: m.unit.weights * m.benchmarked.fitted.layout.available for n, m in units.items()}
    sums = np.array([weights[n] @ m.benchmarked.value for n, m in units.items()])
    sizes = np.array([w.sum() for w in weights.values()])
    variances = np.array([m.errors.unit.variance[0] for m in units.values()])
    first = next(iter(units.values())).unit
    scale = sizes.sum() if first.means else 1.0
    gap = national.value * scale - sums.sum()
    by_method = {"ratio": abs(sums), "difference": sizes if first.means else 1.0 * (sizes > 0)}
    raw = by_method.get(method, variances)
    raw = raw if raw.any() else sizes
    portions = raw / raw.sum()

    loadings: dict[str | None, np.ndarray] = {}
    for m in units.values():
        if m.errors.unit.shared.size:
            loadings[m.errors.source] = loadings.get(m.errors.source, 0) + m.errors.unit.shared[0]
    others = {}
    of_units = variances.sum()
    for name, m in units.items():
        own = m.errors.unit.shared[0]
        others[name] = (loadings[m.errors.source] - own) * m.errors.signs if own.size else own
        of_units += own @ others[name]
    stated, warnings = national.variance * scale**2, []
    spread = stated + of_units
    complete = all(m.benchmarked.fitted.layout.available.all() for m in units.values())
    if not complete:
        warnings.append("The national total is shared among the areas that have an estimate.")
    # A total from the same sample says nothing new, so all that it moves counts as error. So it
    # does where the total covers areas that have no estimate.
    if national.same_sample:
        spread = max(gap**2, stated - of_units)
    elif not complete:
        spread += gap**2
    elif not held:
        direct = sum(weights[n] @ m.benchmarked.fitted.estimates.direct for n, m in units.items())
        is_own = same_figure(national.value * scale, direct)
        warnings += doubts_about(
            "national total", national.value, gap / scale, spread / scale**2, is_own
        )

    found = {}
    for (name, m), total, size, portion in zip(units.items(), sums, sizes, portions, strict=True):
        if not size:
            found[name] = _unchanged(m)
            continue
        fitted, divisor = m.benchmarked.fitted, size if first.means else 1.0
        goal = held.get(name, total + portion * gap)
        target = target_over(fitted, fitted.layout.available, goal / divisor)
        try:
            a = shares_in(fitted, target)
            value = meet(fitted, m.benchmarked.value, a, target)
        except FitError as error:
            raise FitError(
                f"unit {name} cannot take its share of the national total: {error}"
            ) from None
        shares = a / divisor * portion
        forced = a / divisor * (goal - total - portion * gap)
        loads = None if national.same_sample else others[name]
        found[name] = Final(
            m, value, target.rows, target.value, shares, forced, spread, loads, tuple(warnings)
        )
    return found


def _unchanged(measured: Measured) -> Final:
    value, target = measured.benchmarked.value, measured.benchmarked.target
    rows = target.rows if target else np.zeros(len(value), dtype=bool)
    none = np.zeros_like(value)
    return Final(measured, value, rows, target.value if target else np.nan, none, none)
