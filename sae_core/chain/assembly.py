"""Putting the units together into the tables of a result."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from sae_core.chain.aggregates import aggregate
from sae_core.chain.measuring import Measured
from sae_core.chain.national import Final, finalise
from sae_core.chain.unit_rows import other_rows, review_columns, unit_row
from sae_core.codes import code_order
from sae_core.errors import InputError, first_few
from sae_core.planning import Plan
from sae_core.publication import flags, publish
from sae_core.result import Result, carried_over, conform


def assemble(
    plan: Plan,
    measured: Iterable[Measured],
    previous: Result | None = None,
    earlier: Mapping[str, Final] | None = None,
) -> Result:
    """The result of a release or, with `previous`, of a rerun of the plan's units.

    A rerun needs the other units' errors, `earlier`, for aggregates and for a national total.
    """
    product, national = plan.product, plan.ingested.national
    fresh = {each.unit.name: each for each in measured}
    names = np.array([*{*fresh, *(previous.units["unit"] if previous else ())}], dtype=object)
    order = pd.Index(names[code_order(names)], dtype=object)
    finals = finals_of(plan, fresh, earlier or {})
    finals = {name: finals[name] for name in order if name in finals}
    new = [finals[name] for name in order if name in fresh]

    extras = [other_rows(final) for final in new]
    frames = {t: pd.DataFrame([row for rows in extras for row in rows[t]]) for t in extras[0]}
    frames["units"] = pd.DataFrame([unit_row(final) for final in new])
    frames["review"] = _side_by_side([review_columns(final) for final in new])
    tables = {table: conform(table, frame) for table, frame in frames.items()}
    if previous:
        tables = {
            t: carried_over(getattr(previous, t), rows, fresh, order) for t, rows in tables.items()
        }

    review = tables["review"]
    parts, members = [pd.DataFrame()], {}
    if plan.ingested.members:
        values = {str(u): v.to_numpy() for u, v in review.groupby("unit")["estimate"]}
        for name in plan.ingested.members:
            parts.append(aggregate(name, finals, values, product))
            groupings = [final.measured.unit.groupings[name] for final in finals.values()]
            members[name] = np.concatenate(
                [np.array([*g.members, None], dtype=object)[g.numbers] for g in groupings]
            )
    aggregates = conform("aggregates", pd.concat(parts))
    estimates, tables["units"], aggregates, details = publish(
        review,
        tables["units"],
        aggregates,
        members,
        product.publish,
        previous,
        tuple(fresh),
        national=bool(national),
    )
    reliability = flags(review["cv"], product.publish, review["mse"])
    withheld = estimates["flag"] == "suppressed"
    review["flag"] = pd.Series(reliability, dtype="str").mask(withheld, "suppressed")
    found = [*(previous.warnings if previous else ()), *plan.warnings]
    found += [warning for final in new for warning in final.warnings]
    if members and len(lost := review["area"][review["basis"] == "unavailable"]):
        found.append(f"The aggregates leave out areas that have no estimate: {first_few(lost)}.")
    warnings = tuple(dict.fromkeys(found))
    return Result(estimates, aggregates=aggregates, details=details, warnings=warnings, **tables)


def _side_by_side(units: list[dict[str, np.ndarray]]) -> pd.DataFrame:
    names = dict.fromkeys(name for columns in units for name in columns)
    return pd.DataFrame(
        {
            name: np.concatenate([c[name] if name in c else c["direct"] * np.nan for c in units])
            for name in names
        },
        copy=False,
    )


def finals_of(
    plan: Plan, fresh: Mapping[str, Measured], earlier: Mapping[str, Final]
) -> dict[str, Final]:
    """The final figures of the `fresh` units, among the `earlier` ones, which stay as they are."""
    national, benchmark = plan.ingested.national, plan.product.benchmark
    held = {}
    if national and earlier:
        if new := [name for name in fresh if name not in earlier]:
            raise InputError(
                f"a rerun cannot add the unit {first_few(new)} under a national total, since every "
                "other unit would change. Make a new release"
            )
        held = {name: earlier[name].measured.unit.weights @ earlier[name].value for name in fresh}
    units = {name: final.measured for name, final in earlier.items()} | dict(fresh)
    found = finalise(units, national, benchmark.method if benchmark else "none", held)
    return dict(earlier) | {name: found[name] for name in fresh}
