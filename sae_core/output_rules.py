"""The rules that a result must keep before it is published."""

import numpy as np
import pandas as pd

from sae_core.chain.benchmarking import TOLERANCE
from sae_core.planning import Plan
from sae_core.result import Result
from sae_core.rule_book import RuleBook
from sae_core.rules import RuleSet


def output_rules(plan: Plan, result: Result) -> list[RuleSet]:
    """They test the figures before rounding and suppression."""
    rule_sets = [_area_rules(plan, result.review), _unit_rules(plan, result)]
    if len(groups := result.aggregates):
        book = RuleBook("aggregates", groups[["member"]].rename(columns={"member": "area"}))
        book.between("aggregate_mse", groups["mse"], "no MSE may be negative", minimum=0)
        rule_sets.append(book.rule_set())
    return rule_sets


def _area_rules(plan: Plan, review: pd.DataFrame) -> RuleSet:
    book = RuleBook("estimates", review[["unit", "area"]])
    unavailable = review["basis"] == "unavailable"
    book.unique(
        "unique_area",
        review["area"],
        "each area must appear once",
        "If an area has moved to another unit, rerun both units together.",
    )
    finite = np.isfinite(review[["estimate", "mse", "lower", "upper"]]).all(axis=1)
    book.holds(
        "finite_estimates", finite | unavailable, "estimates and their errors must be finite"
    )
    # An area has no error if it is exact or fully counted, or alone under an exact total.
    uncertain = ~unavailable & (review["variance_used"] != 0)
    weighty = uncertain & (review["size"] != 0)
    alone = weighty.groupby(review["unit"]).transform("sum") == 1
    exact = [n for n, u in plan.units.items() if u.total and not u.total.variance]
    fixed = review["unit"].isin(exact) | bool(plan.ingested.national)
    settled = ~review["unit"].isin(plan.units)  # by the version that a rerun amends
    book.holds(
        "positive_mse",
        (review["mse"] > 0) | ~uncertain | (alone & fixed) | settled,
        "each MSE must be positive",
    )
    inside = review["estimate"].between(review["lower"], review["upper"])
    book.holds("interval_holds_estimate", inside | ~finite, "each interval must hold its estimate")
    return book.rule_set()


def _unit_rules(plan: Plan, result: Result) -> RuleSet:
    review, units = result.review, result.units.set_index("unit").reindex(list(plan.units))
    book = RuleBook("units", pd.DataFrame({"unit": list(plan.units)}))
    found = {unit: codes.to_numpy(object) for unit, codes in review.groupby("unit")["area"]}
    book.holds(
        "no_area_lost",
        [np.array_equal(found.get(n, ()), u.observed.codes) for n, u in plan.units.items()],
        "every area of the source must be in the result",
    )

    def by_unit(values: pd.Series) -> pd.Series:
        return values.groupby(review["unit"]).sum().reindex(units.index)

    weights = review["size"].fillna(1) * review["benchmarked"]
    divisor = by_unit(weights) if review["size"].notna().any() else 1
    reached = by_unit(weights * review["estimate"]) / divisor
    scale = (
        by_unit(weights * np.fmax(review["estimate"].abs(), review["model_estimate"].abs()))
        / divisor
    )
    total = units["benchmark_total"]
    met = (reached - total).abs() <= TOLERANCE * np.fmax(total.abs(), scale / 1000)
    book.holds(
        "totals_met", met | total.isna(), "the benchmarked areas must meet their unit's total"
    )
    known = units["se"].notna() | units["estimate"].isna()
    book.holds("unit_se", known, "each unit's estimate must have a standard error")
    national = plan.ingested.national
    if national:
        sizes = review["size"].fillna(1).where(review["estimate"].notna())
        whole = (sizes * review["estimate"]).sum() / (
            sizes.sum() if review["size"].notna().any() else 1
        )
        near = abs(whole - national.value) <= TOLERANCE * max(
            abs(national.value), scale.max() / 1000
        )
        book.holds(
            "national_total_met",
            np.full(len(units), near),
            "the units must meet the national total",
            "If it or the areas' sizes have changed, make a release instead of a rerun.",
        )
    if limit := plan.product.checks.max_adjustment:
        book.between(
            "max_adjustment",
            units["adjustment"],
            f"benchmarking may move a unit's total by at most {limit:g} of it",
            "Check the unit's total and its model, or raise [checks] max_adjustment.",
            minimum=-limit,
            maximum=limit,
        )
    return book.rule_set()
