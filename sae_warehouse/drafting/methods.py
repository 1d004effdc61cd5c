"""The methods to recommend for a table, from the shape of its estimates and errors."""

import keyword
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.intake.plausibility import name_words
from sae_warehouse.drafting.roles import Roles

SMALL_SAMPLE = 50
_MOST_COVARIATES = 2
_MEAN = r"\b(pct|percent|rate|mean|median|avg|average|per|share|prop|proportion|ratio)\b"
_TOTAL = r"\b(count|total|number|num)\b"


@dataclass(frozen=True)
class Methods:
    """What `sae init` writes beyond the names of columns."""

    terms: tuple[str, ...] = ()
    transform: str | float = "none"
    variance_model: str = "direct"
    variance_formula: str | None = None
    zero_is_exact: bool = False
    size: str | None = None
    benchmark: bool = False
    scope: str = "unit"
    never_negative: bool = False


def in_formula(name: str) -> str:
    plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
    return name if plain else f"`{name}`"


def recommend(frame: pd.DataFrame, roles: Roles) -> Methods:
    """`frame` has the rows that the product selects, of every period."""
    if not roles.estimate or not roles.error:
        return Methods()
    y, error = _floats(frame[roles.estimate]), _floats(frame[roles.error])
    sampled = np.isfinite(y)
    words = name_words(roles.estimate)
    is_mean = bool(re.search(_MEAN, words)) or np.nanmax(np.abs(y)) <= 1
    counts = _is_skewed(y) and (y[sampled] % 1 == 0).all()
    is_total = not is_mean and bool(re.search(_TOTAL, words) or counts)
    transform: str | float = "none"
    if y[sampled].min() > 0 and is_total and _is_skewed(y):
        transform = "log"
    elif y[sampled].min() == 0 and is_total:
        transform = 0.5  # it leaves sums of small samples low, unless they are benchmarked
    # A published margin of zero marks a controlled figure; any other zero is an artefact.
    zeros, gaps = (error[sampled] == 0).any(), np.isnan(error[sampled]).any()
    exact = bool(zeros and roles.error_key == "moe" and not roles.sample_size)
    small = roles.sample_size and frame[roles.sample_size].median() < SMALL_SAMPLE
    smooth = small or gaps or (zeros and not exact)
    formula = f"log({in_formula(roles.population)})" if roles.population else "1"
    size = roles.population if is_mean else None
    return Methods(
        terms=_covariates(frame, roles, y, transform),
        transform=transform,
        variance_model="gvf" if smooth else "direct",
        variance_formula=formula if smooth and not roles.sample_size else None,
        zero_is_exact=exact,
        size=size,
        benchmark=bool(is_total or size),
        never_negative=bool(y[sampled].min() == 0 and transform == "none"),
    )


def _floats(values: pd.Series) -> np.ndarray:
    return values.to_numpy(float, na_value=np.nan)


def _is_skewed(values: np.ndarray) -> bool:
    return bool(np.nanmin(values) >= 0 and np.nanmax(values) > 8 * np.nanmedian(values))


def _covariates(
    frame: pd.DataFrame, roles: Roles, y: np.ndarray, transform: str | float
) -> tuple[str, ...]:
    """Forward selection by BIC within units, by least squares: a start, not a model search."""
    scaled = np.log(y) if transform == "log" else np.sqrt(y) if transform == 0.5 else y
    columns = {}
    for name in roles.candidates[:200]:
        x, term = _floats(frame[name]), in_formula(name)
        if np.isfinite(x).mean() < 0.98:
            continue
        if transform == 0.5 and _is_skewed(x):
            x, term = np.sqrt(x), f"sqrt({term})"
        elif np.nanmin(x) > 0 and _is_skewed(x):
            x, term = np.log(x), f"log({term})"
        columns[term] = x
    table = pd.DataFrame({"": scaled, **columns}).replace([np.inf, -np.inf], np.nan).dropna()
    groups = frame[roles.unit][table.index] if roles.unit else np.zeros(len(table))
    centred = table - table.groupby(groups).transform("mean")
    left = centred.pop("").to_numpy()
    X = centred.to_numpy(copy=True)
    spread = (X**2).sum(axis=0)
    chosen: list[str] = []
    while len(chosen) < min(_MOST_COVARIATES, X.shape[1], len(left) // 8) and left.any():
        squares = (X**2).sum(axis=0)
        # A column that nearly repeats one already chosen would be collinear in some unit.
        fresh = squares > 0.02 * spread
        explained = np.where(fresh, (left @ X) ** 2 / np.where(fresh, squares, 1), 0)
        best = int(explained.argmax())
        if explained[best] / (left @ left) < 1 - len(left) ** (-1 / len(left)):
            break
        direction = X[:, best] / np.sqrt(squares[best])
        left, X = left - direction * (direction @ left), X - np.outer(direction, direction @ X)
        chosen.append(centred.columns[best])
    return tuple(chosen)
