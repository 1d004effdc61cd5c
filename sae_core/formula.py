"""Model formulas: formulaic parses them and codes categories; `expression` computes the factors."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import formulaic
import numpy as np
import pandas as pd

from sae_core.codes import as_text, code_order
from sae_core.errors import FitError, ProductError, first_few
from sae_core.expression import MAX_LENGTH, Columns, Expression, column, parse_expression

MAX_TERMS = 200
MAX_COEFFICIENTS = 2000
INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Formula:
    """Terms as tuples of indices into `factors`; the empty tuple is the intercept."""

    factors: tuple[Expression, ...]
    terms: tuple[tuple[int, ...], ...]

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for f in self.factors for name in f.columns))

    def complete(self, data: Columns) -> np.ndarray:
        """Which rows have every column that the formula reads."""
        present = np.ones(len(next(iter(data.values()))), dtype=bool)
        for name in self.columns:
            present &= ~pd.isna(data[name])
        return present

    def design(self, data: Columns) -> "Design":
        """Fix the categories' levels from the complete rows of `data`."""
        rows = self.complete(data)
        levels = {}
        for index, factor in enumerate(self.factors):
            values = factor.evaluate(data)
            if factor.categorical or values.dtype == object:
                found = pd.unique(as_text(values[rows]))
                levels[index] = tuple(found[code_order(found)])
        width = sum(math.prod(len(levels.get(i, "1")) for i in term) for term in self.terms)
        if width > MAX_COEFFICIENTS:
            names = first_few(f"{self.factors[i].text} ({len(v):,})" for i, v in levels.items())
            raise FitError(
                f"the formula has over {MAX_COEFFICIENTS:,} coefficients, from the levels of "
                f"{names}. A text column counts as a category"
            )
        return Design(self, levels)


@dataclass(frozen=True)
class Design:
    """A formula with fixed levels, so that any rows get the same columns."""

    formula: Formula
    levels: dict[int, tuple[str, ...]]

    def matrix(self, data: Columns) -> tuple[np.ndarray, tuple[str, ...]]:
        """The regressors and their names. An incomplete row is all NaN."""
        factors, rows = self.formula.factors, self.formula.complete(data)
        values = [factor.evaluate(data) for factor in factors]
        for i, levels in self.levels.items():
            text = as_text(values[i])
            values[i] = pd.Index(levels, dtype=object).get_indexer(text)
            if (new := (values[i] < 0) & rows).any():
                unseen = first_few(pd.unique(text[new]))
                raise FitError(f"{factors[i].text} has values that the fit has not seen: {unseen}")
        counts = tuple((i, len(levels)) for i, levels in self.levels.items())
        columns = _columns(self.formula.terms, counts if rows.any() else None)
        X, names = np.ones((len(rows), len(columns)), order="F"), []
        for j, parts in enumerate(columns):
            labels = []
            for i, level in parts:
                X[:, j] *= values[i] if level is None else values[i] == level
                labels.append(
                    factors[i].text + ("" if level is None else f"[{self.levels[i][level]}]")
                )
            names.append(":".join(labels) or INTERCEPT)
        X[~rows] = np.nan
        return X, tuple(names)


@lru_cache(maxsize=256)
def _columns(
    terms: tuple[tuple[int, ...], ...], counts: tuple[tuple[int, int], ...] | None
) -> list[list[tuple[int, int | None]]]:
    """Each regressor's factors, with their levels where they are categories.

    formulaic decides which levels a full-rank coding leaves out. It sees only made-up names and
    level numbers, never a user's text.
    """
    if not counts:
        return [[(i, None) for i in term] for term in terms]
    frame: dict[str, Any] = {f"f{i}": [1.0] for term in terms for i in term}
    frame |= {f"f{i}": pd.Categorical([0], range(count)) for i, count in counts}
    parts = [":".join(f"f{i}" for i in term) or "1" for term in terms]
    formula = formulaic.Formula(" + ".join(["0", *parts]))
    names = formula.get_model_matrix(pd.DataFrame(frame), context={}).columns
    found = (re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", name) for name in names)
    return [[(int(i), int(level) if level else None) for i, level in parts] for parts in found]


@lru_cache(maxsize=256)
def parse_formula(text: str) -> Formula:
    """Parse the right-hand side of a formula."""
    bare = re.sub(r"`[^`]*`", "x", text)
    if "~" in bare:
        raise ProductError(f"give only the right-hand side of the formula, without '~': {text!r}")
    if len(text) > MAX_LENGTH or _most_terms(bare) > MAX_TERMS:
        raise ProductError(
            f"a formula may have at most {MAX_LENGTH:,} characters and {MAX_TERMS} terms"
        )
    try:
        parsed = formulaic.Formula(text)
    except Exception as error:  # its parser lets several kinds of error through
        reason = (str(error).splitlines() or [""])[0]
        raise ProductError(f"cannot read the formula {text!r}: {reason}") from None
    if not isinstance(parsed, formulaic.SimpleFormula):
        raise ProductError(f"'|' has no meaning in the formula {text!r}; see [model] random")
    factors: dict[str, Expression] = {}
    terms = []
    for term in parsed:
        named = [f for f in term.factors if f.eval_method.value != "literal"]
        for f in named:
            lookup = f.eval_method.value == "lookup"
            factors.setdefault(f.expr, column(f.expr) if lookup else parse_expression(f.expr))
        terms.append(tuple(list(factors).index(f.expr) for f in named))
    if not terms:
        raise ProductError(f"the formula {text!r} has no terms; '1' is an intercept alone")
    return Formula(tuple(factors.values()), tuple(terms))


def _most_terms(text: str) -> float:
    """An upper bound on the expanded terms, since expanding a*b*c*… takes exponential time."""
    calls = re.compile(r"[\w.]+\s*\([^()]*\)|\{[^{}]*\}")
    groups = re.compile(r"(?<![\w.])\(([^()]*)\)")
    text = re.sub(r"(\*\*|\^)\s*(\d+)", r"^\2", text)
    while True:
        shorter = groups.sub(lambda m: f"#{_count(m[1]):.0f}#", calls.sub("x", text))
        if shorter == text:
            return _count(text)
        text = shorter


def _count(flat: str) -> float:
    """Terms of a formula without brackets, in which #k# stands for a group of k terms."""
    total = 0.0
    for summand in re.split(r"[+-]", flat):
        crossed = 1.0
        for part in re.split(r"[*/]|%in%", summand):
            size = 1.0
            for count, power in re.findall(r"#(\d+)#\s*(?:\^(\d+))?", part):
                size = min(size * int(count) ** min(int(power or 1), 9), 1e9)
            crossed = min(crossed * (size + 1), 1e9)
        total += crossed - 1
    return min(total, 1e9)
