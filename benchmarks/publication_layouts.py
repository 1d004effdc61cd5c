"""Random tables for the publication rules, and an outsider's audit of what gets published."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.optimize import linprog

from sae_core.product import Publish
from sae_core.publication import publish
from sae_core.result import Result, conform


def figures(estimate, se):
    cv = se / np.where(estimate == 0, np.nan, np.abs(estimate))
    limits = {"lower": estimate - 2 * se, "upper": estimate + 2 * se}
    return {"estimate": estimate, "se": se, "mse": se**2, "cv": cv, **limits}


@dataclass(frozen=True)
class Layout:
    """`areas` has unit, area, estimate and cv, and may have any other column of the review."""

    areas: pd.DataFrame
    groupings: tuple[str, ...] = ()

    def tables(self):
        """The review, units, aggregates and members, for areas with independent errors."""
        defaults = {"benchmarked": True, "sample_size": 10.0, "size": np.nan, "basis": "model"}
        estimate = self.areas["estimate"].to_numpy(float)
        se = self.areas["cv"].to_numpy() * np.where(estimate == 0, 1, np.abs(estimate))
        copies = ("direct", "direct_se", "model_estimate", "gamma", "variance_used")
        given = {name: column.array for name, column in self.areas.items()}
        review = pd.DataFrame(
            defaults | given | figures(estimate, se) | dict.fromkeys(copies, estimate)
        )
        weight = review["size"].fillna(1).to_numpy() * ~np.isnan(estimate)

        def summed(name, weight):
            numbers, members = pd.factorize(review[name], sort=True)
            areas, size, total, variance = (
                np.bincount(numbers + 1, np.nan_to_num(values))[1:]
                for values in (weight * 0 + 1, weight, weight * estimate, (weight * se) ** 2)
            )
            divisor = np.where(size > 0, size if means else 1, np.nan)
            columns = figures(total / divisor, np.sqrt(variance) / divisor)
            return {"grouping": name, "member": members, "unit": members, "areas": areas, **columns}

        means = review["size"].notna().any()
        units = summed("unit", weight) | {"sampled_areas": 1, "adjustment": 0.01, "warnings": ""}
        units["benchmark_total"] = summed("unit", weight * review["benchmarked"])["estimate"]
        groups = [pd.DataFrame(summed(name, weight)) for name in self.groupings]
        return (
            conform("review", review),
            conform("units", pd.DataFrame(units)),
            conform("aggregates", pd.concat([pd.DataFrame(), *groups])),
            {name: review[name].to_numpy(object, na_value=None) for name in self.groupings},
        )

    def published(self, previous=None, rerun=(), national=False, **rules):
        review, units, aggregates, members = self.tables()
        if previous:
            kept = previous.units[~previous.units["unit"].isin(rerun)]
            units = pd.concat([kept, units[units["unit"].isin(rerun)]]).sort_values("unit")
        rules = Publish(**rules)
        tables = publish(
            review, units, aggregates, members, rules, previous, rerun, national=national
        )
        return Result(*tables, *[pd.DataFrame()] * 3, review)

    def changed(self, **columns):
        return replace(self, areas=self.areas.assign(**columns))

    def sums(self, result):
        """A row of weights on the areas for each published sum, and for each withheld aggregate."""
        review = result.review
        weight = (review["size"].fillna(1) * review["estimate"].notna()).to_numpy()
        shown, hidden = [np.zeros(len(review))], []
        for unit in result.units.itertuples():
            inside = weight * (review["unit"] == unit.unit).to_numpy()
            shown += [inside] * bool(np.isfinite(unit.estimate))
            shown += [inside * review["benchmarked"]] * bool(np.isfinite(unit.benchmark_total))
        for group in result.aggregates.itertuples():
            inside = weight * (self.areas[group.grouping] == group.member).to_numpy()
            (hidden if group.flag == "suppressed" else shown).append(inside)
        return np.array(shown), np.reshape(hidden, (-1, len(review)))


def random_layout(seed, groupings=("parent", "kind"), units=5, largest=10, means=False):
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(units), rng.integers(1, largest + 1, units))
    n = len(unit)

    def codes(numbers):
        return pd.Series(numbers).astype(str).astype("str")

    areas = pd.DataFrame(
        {
            "unit": codes(unit),
            "area": codes(np.arange(n)),
            "estimate": rng.lognormal(4, 1, n),
            "cv": rng.uniform(0.02, 0.6, n),
            "sample_size": rng.integers(0, 20, n),
            "benchmarked": rng.random(n) < rng.choice([0.7, 1.0, 1.0]),
            "size": rng.lognormal(0, 1, n) if means else np.nan,
            "parent": codes(unit * largest + rng.integers(0, max(2, largest // 4), n)),
            "division": codes(unit // 2),
            "kind": codes(rng.integers(0, 3, n)),
            "coast": codes(rng.integers(0, 2, n)).where(rng.random(n) < 0.7),
        }
    )
    return Layout(areas, tuple(groupings))


def derivable(shown, unknown, targets):
    """Which rows of `targets` follow from the sums `shown` and the areas that are not `unknown`."""
    freedom = null_space(shown[:, unknown]) if unknown.any() else np.zeros((0, 0))
    return np.linalg.norm(targets[:, unknown] @ freedom, axis=1) < 1e-8


def withheld(result):
    return (result.estimates["flag"] == "suppressed").to_numpy()


def leaks(layout, result):
    """How many withheld areas and aggregates follow from a linear combination."""
    shown, hidden = layout.sums(result)
    unknown = withheld(result)
    return int(derivable(shown, unknown, np.vstack([np.eye(len(unknown))[unknown], hidden])).sum())


def ranges(layout, result):
    """The width of each withheld area's feasible range, knowing that none is negative."""
    unknown = withheld(result)
    A = layout.sums(result)[0][:, unknown]
    b = A @ result.review["estimate"].to_numpy()[unknown]
    ends = [[linprog(s * c, A_eq=A, b_eq=b).fun for s in (1, -1)] for c in np.eye(unknown.sum())]
    return -np.sum(ends, axis=1)


def rerun_leaks(old, first, new, second, unit, fails):
    """How many withheld areas follow from a version and its rerun of `unit` together."""
    again = (new.areas["unit"] == unit).to_numpy()
    was, now, n = withheld(first), withheld(second), len(again)
    before, after = old.sums(first)[0], new.sums(second)[0]
    still = was & now & (fails | ~again)
    # The other units' areas are the same unknowns in both versions.
    both = np.block([[before, 0 * before], [after * ~again, after * again]])
    apart = derivable(both, np.r_[was, now & again], np.eye(2 * n)[np.r_[still, now & again]])
    # So are the rerun's, to someone who takes them to have hardly moved.
    alike = derivable(np.vstack([before, after]), was & now, np.eye(n)[still])
    return int(apart.sum() + alike.sum())


def release_and_rerun(seed, groupings, **rules):
    """The two versions of a random layout whose unit 1 changes, and what they let out."""
    rng, old = np.random.default_rng(seed), random_layout(seed, groupings, means=seed % 3 == 0)
    again = old.areas["unit"] == "1"
    new = old.changed(
        estimate=old.areas["estimate"] * np.where(again, rng.uniform(0.8, 1.2, len(again)), 1),
        cv=old.areas["cv"] * np.where(again, rng.uniform(0.7, 1.4, len(again)), 1),
    )
    first = old.published(**rules)
    second = new.published(first, ["1"], **rules)
    fails = (new.areas["cv"] > rules["suppress_cv"]) | (
        new.areas["sample_size"] < rules["suppress_sample_size"]
    )
    together = rerun_leaks(old, first, new, second, "1", fails.to_numpy())
    return first, second, leaks(old, first) + leaks(new, second) + together
