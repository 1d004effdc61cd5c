"""How the groups of random terms lie among the areas and among each other."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.errors import FitError
from sae_core.formula import parse_formula
from sae_core.models.record.records import Records
from sae_core.models.record.segments import Segments
from sae_core.models.record.terms import RandomTerm


def cell_codes(records: Records, column: str) -> np.ndarray:
    if column not in records.codes:
        raise FitError(f"the records were read without the column {column!r}")
    return records.codes[column]


def is_unknown(records: Records, term: RandomTerm) -> np.ndarray:
    """The cells that have neither a sample nor a listed group."""
    return (records.counts == 0) & bool(records.unlisted.intersection(term.groups))


def group_labels(records: Records, term: RandomTerm) -> np.ndarray:
    """Each cell's group as text. A cell whose group is unknown gets one of its own."""
    first, *others = (cell_codes(records, column) for column in term.groups)
    labels = first.astype(str).astype(object) if others else first.copy()
    for codes in others:
        labels = labels + "\x1f" + codes.astype(str).astype(object)
    unknown = np.flatnonzero(is_unknown(records, term))
    labels[unknown] = [f"\x1e{cell}" for cell in unknown]
    return labels


def grouping(records: Records, term: RandomTerm) -> Segments:
    if term.groups == (records.area_column,):
        return records.cells_by_area
    return Segments.of(pd.factorize(group_labels(records, term), use_na_sentinel=False)[0])


def nested_order(records: Records, groups: Sequence[Segments]) -> tuple[int, ...]:
    """The terms that can be eliminated one group at a time, finest first.

    Each lies within the next. They lie within areas, except for one grouping of whole areas
    within units, which becomes the blocks of the error covariance.
    """
    areas = records.cells_by_area
    units = Segments.of(areas.expand(pd.factorize(records.units, use_na_sentinel=False)[0]))
    chain: list[int] = []
    for k in sorted(range(len(groups)), key=lambda k: -len(groups[k])):
        last = groups[chain[-1]] if chain else None
        if last is not None and not last.within(groups[k]):
            continue
        blocks = areas.within(groups[k]) and groups[k].within(units)
        first_blocks = last is None or last.within(areas) or len(last) == len(groups[k])
        if groups[k].within(areas) or (blocks and first_blocks):
            chain.append(k)
    return tuple(chain)


def cluster_terms(
    records: Records, terms: Sequence[RandomTerm], groups: Sequence[Segments], formula: str
) -> tuple[int, ...]:
    """The terms whose groups subdivide areas, and are not classes that recur across them."""
    inside = [_subdivides(records, term, g) for term, g in zip(terms, groups, strict=True)]
    classes = {*parse_formula(formula).columns, records.area_column}
    classes.update(c for term, i in zip(terms, inside, strict=True) if not i for c in term.groups)
    return tuple(k for k, term in enumerate(terms) if inside[k] and set(term.groups) - classes)


def _subdivides(records: Records, term: RandomTerm, groups: Segments) -> bool:
    """Whether the groups split areas, and lie in fewer than two areas each on average.

    A cluster may straddle a boundary. The stand-ins for unknown groups say nothing either way.
    """
    areas = records.cells_by_area
    parts, unknown = len(areas.crossed(groups)), int(is_unknown(records, term).sum())
    return parts > len(areas) and parts - unknown < 2 * (len(groups) - unknown)
