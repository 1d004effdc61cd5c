"""The model's matrices, summed by cell: after this nothing depends on the number of records."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg

from sae_core.collinearity import require_full_rank
from sae_core.errors import FitError, first_few
from sae_core.expression import column
from sae_core.formula import Design, Formula, parse_formula
from sae_core.models.record.groups import (
    cell_codes,
    cluster_terms,
    group_labels,
    grouping,
    is_unknown,
    nested_order,
)
from sae_core.models.record.records import Outcomes, Records
from sae_core.models.record.segments import Segments
from sae_core.models.record.terms import Key, RandomTerm, error_weight, random_terms
from sae_core.settings import Model

MAX_CROSSED = 1000
MAX_ENTRIES = 40_000_000


@dataclass(frozen=True)
class Coding:
    """What a fit fixes so that any of its areas get the same columns.

    The equations order the effects as: one column for each nested term, then the dense columns,
    which are the groups of the crossed terms and the coefficients.
    """

    design: Design
    """Codes the categories, with every numeric factor set to 1."""
    names: tuple[str, ...]
    keys: tuple[Key, ...]
    """The numeric regressor that multiplies each column of `design`."""
    weight: Key
    terms: tuple[RandomTerm, ...]
    nested: tuple[int, ...]
    crossed: dict[int, pd.Index]
    """The groups of each other term."""
    clusters: tuple[int, ...]
    rotation: np.ndarray
    offset: np.ndarray
    """β = offset + rotation @ coefficients. The fit sees orthonormal regressors and residuals."""

    @property
    def dense_terms(self) -> np.ndarray:
        """The term of each crossed group."""
        return np.repeat(list(self.crossed), [len(g) for g in self.crossed.values()]).astype(int)


class Frame:
    """Records under a coding. Arrays end in an axis of records, cells or areas."""

    def __init__(self, records: Records, coding: Coding, raw: np.ndarray | None = None) -> None:
        self.records, self.coding = records, coding
        self.by_cell, self.areas = records.by_cell, records.cells_by_area
        self.groups = [grouping(records, term) for term in coding.terms]
        self.pattern = _pattern(records, coding.design)[0]
        raw = _regressors(records, self.pattern, coding.keys) if raw is None else raw
        t, n = len(coding.terms), len(records.y)
        self.columns = np.empty((t + len(raw), n))
        """Each random slope, then the rotated regressors."""
        for k, term in enumerate(coding.terms):
            self.columns[k] = _values(records, term.slope.key)
        np.matmul(coding.rotation.T, raw, out=self.columns[t:])
        self.offsets = coding.offset @ raw
        self.psi = _values(records, coding.weight)
        self.weighted = self.columns / self.psi if coding.weight else self.columns
        self.rest = self.pattern * np.stack([_rest(records, key) for key in coding.keys])
        """(p, cells) totals of the regressors over the unsampled elements."""
        self.levels = {k: self._levels(k) for k in coding.crossed}
        nested = [self.groups[k] for k in coding.nested]
        self.inner = sum(group.within(self.areas) for group in nested)
        """How many of the nested terms lie within areas."""
        if not all(map(Segments.within, nested, nested[1:])) or not all(
            self.areas.within(group) for group in nested[self.inner :]
        ):
            raise FitError("the groups are not nested as they were in the fit. Make a new release")

    def _levels(self, k: int) -> np.ndarray:
        term = self.coding.terms[k]
        labels = group_labels(self.records, term)
        found = self.coding.crossed[k].get_indexer(labels)
        if (new := (found < 0) & ~is_unknown(self.records, term)).any():
            raise FitError(
                f"{term.name} has groups that the fit has not seen: {first_few(set(labels[new]))}. "
                "Make a new release"
            )
        return np.maximum(found, 0)

    def widen(self, values: np.ndarray) -> np.ndarray:
        """From (..., terms + p, cells) to the order of the equations, with a column per group."""
        coding = self.coding
        parts = [values[..., list(coding.nested), :]]
        for k, groups in coding.crossed.items():
            parts.append(
                values[..., k, None, :] * (np.arange(len(groups))[:, None] == self.levels[k])
            )
        return np.concatenate([*parts, values[..., len(coding.terms) :, :]], axis=-2)

    @property
    def width(self) -> int:
        """How many numbers one node or replicate takes."""
        coding = self.coding
        columns = len(coding.nested) + len(coding.dense_terms) + len(coding.names) + 1
        return columns * (len(self.by_cell) + columns)

    def summarise(self, residuals: np.ndarray) -> Outcomes:
        """Reduce outcomes less their offsets, (replicates, records), to sums by cell."""
        total = self.by_cell.sum
        sums = np.stack([total(residuals * u) for u in self.weighted], axis=1)
        squares = total(residuals**2 / self.psi)
        return Outcomes(self.coding, sums, squares, total(residuals) + total(self.offsets))

    @cached_property
    def outcomes(self) -> Outcomes:
        if self.records.simulated is not None:
            return self.records.simulated
        return self.summarise((self.records.y - self.offsets)[None])

    @cached_property
    def unsampled(self) -> tuple[np.ndarray, np.ndarray]:
        """The total of each cell's unsampled elements, as a sum of effects and independent noise.

        Returns its coefficients (terms + p, cells), and the noise's variance (1 + terms, cells)
        as multiples of the error variance and of each term's variance.
        """
        records, coding = self.records, self.coding
        slopes = np.stack([_rest(records, term.slope.key) for term in coding.terms])
        noise = np.zeros((1 + len(slopes), len(self.by_cell)))
        noise[0], count = _rest(records, coding.weight), records.rest[()]
        for k, term in enumerate(coding.terms):
            if not records.unlisted.intersection(term.groups):
                continue
            # Classes are taken in the sample's proportions, with the error of those. The rest of
            # a clustered or unsampled area is put in as few new groups as the sample allows.
            unknown = is_unknown(records, term)
            together = self.areas.expand(self.areas.sum(count * unknown))
            sampled = count * records.inflation
            if k in coding.clusters:
                sampled = count * self.groups[k].expand(self.groups[k].sum(count))
            noise[1 + k] = np.where(unknown, count * together, sampled)
            slopes[k] *= ~unknown & (k not in coding.clusters)
        return np.concatenate([slopes, coding.rotation.T @ self.rest]), noise


def prepare(records: Records, model: Model) -> Frame:
    """Fix the coding from the records that are to be fitted."""
    if not len(records.y):
        raise FitError('no area has a record. Set [model] scope = "pooled"')
    design, keys = _design(records, parse_formula(model.formula))
    pattern, names = _pattern(records, design)
    raw = _regressors(records, pattern, keys)
    require_full_rank(raw.T, names, "record")
    weight = error_weight(model.error_scale).key
    weighted = raw / _values(records, weight) if weight else raw
    root = linalg.cholesky(weighted @ raw.T)
    rotation = linalg.solve_triangular(root, np.eye(len(root)))
    offset = rotation @ (rotation.T @ (weighted @ records.y))

    terms = random_terms(model.random, records.area_column)
    groups = [grouping(records, term) for term in terms]
    nested = nested_order(records, groups)
    crossed = {
        k: pd.Index(
            pd.unique(group_labels(records, term)[~is_unknown(records, term)]), dtype=object
        )
        for k, term in enumerate(terms)
        if k not in nested
    }
    count = sum(map(len, crossed.values()))
    if count > MAX_CROSSED or count * len(records.counts) > MAX_ENTRIES:
        raise FitError(
            f"the crossed terms ({first_few(terms[k].name for k in crossed)}) have {count:,} "
            f"groups over {len(records.counts):,} cells; the limits are {MAX_CROSSED:,}, and "
            f"{MAX_ENTRIES:,} for the product. Groups within areas have no limit: write them as "
            f"{records.area_column}:group"
        )
    clusters = cluster_terms(records, terms, groups, model.formula)
    coding = Coding(design, names, keys, weight, terms, nested, crossed, clusters, rotation, offset)
    return Frame(records, coding, raw)


def _design(records: Records, formula: Formula) -> tuple[Design, tuple[Key, ...]]:
    """The coding of the sampled categories, and the numeric part of each of its columns."""
    factors = tuple(f if f.text in records.categories else column(f.text) for f in formula.factors)
    stand_in = Formula(factors, formula.terms)
    data = _cell_data(records, stand_in, records.counts > 0)
    design = stand_in.design(data)
    plain = design.matrix(data)[0]
    numeric = sorted(f.text for f in factors if f.text not in records.categories)
    moves = [(design.matrix(data | {t: data[t] * 2})[0] != plain).any(axis=0) for t in numeric]
    keys = tuple(
        tuple(text for text, moved in zip(numeric, moves, strict=True) if moved[j])
        for j in range(plain.shape[1])
    )
    return design, keys


def _cell_data(records: Records, formula: Formula, cells: np.ndarray) -> dict[str, np.ndarray]:
    data = {"": np.ones(cells.sum())}
    for factor in formula.factors:
        (name,) = factor.columns
        data[name] = (
            cell_codes(records, name)[cells] if factor.text in records.categories else data[""]
        )
    return data


def _pattern(records: Records, design: Design) -> tuple[np.ndarray, tuple[str, ...]]:
    """(p, cells) the part of each regressor that categories decide, and the regressors' names."""
    live = (records.counts > 0) | (records.rest[()] > 0)
    matrix, names = design.matrix(_cell_data(records, design.formula, live))
    pattern = np.zeros((len(names), len(live)))
    pattern[:, live] = matrix.T
    return _complete(pattern, "a category of the formula"), names


def _regressors(records: Records, pattern: np.ndarray, keys: tuple[Key, ...]) -> np.ndarray:
    raw, by_cell = np.empty((len(keys), len(records.y))), records.by_cell
    for j, key in enumerate(keys):
        raw[j] = _values(records, key)
        if (pattern[j] != 1).any():
            raw[j] *= by_cell.expand(pattern[j])
    return raw


def _values(records: Records, key: Key) -> np.ndarray | float:
    return _complete(records.values.get(key), ":".join(key)) if key else 1.0


def _rest(records: Records, key: Key) -> np.ndarray:
    return _complete(records.rest.get(key), f"the population mean of {':'.join(key)}")


def _complete(values: np.ndarray | None, name: str) -> np.ndarray:
    # The input rules excuse a unit from the columns of other units' models.
    if values is None or not np.isfinite(values.sum()):
        raise FitError(
            f"{name} is missing for some units of a pooled fit. Fill it in, or fit units apart"
        )
    return values
