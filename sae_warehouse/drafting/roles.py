"""Guesses what each column of a table holds, from its name and its values."""

import re
from dataclasses import dataclass, field

import pandas as pd
from pandas.api.types import is_bool_dtype, is_datetime64_any_dtype, is_numeric_dtype

from sae_core.codes import code_text
from sae_core.intake.plausibility import error_kind, name_words
from sae_warehouse.files.columns import named_as_code
from sae_warehouse.files.dates import named_as_period

_AREA = r"\b(area|county|district|tract|domain|municipality|commune|id|index|geo)\b"
_UNIT = r"^(state|st|unit|major area|province|region|stratum|group)( abbr| name)?$"
_ANY_UNIT = r"\b(state|statefp|unit|major|province|region|stratum)\b"
_LABEL = r"\b(name|label|title)\b|^(county|district|location|geography|state)$"
_SAMPLE_SIZE = r"^(n|ni|nd|nobs|smpsize|sampsize)\b(?! pop)|\b(sampled?|samp|respondents|plots|n)\b"
_POPULATION = r"\b(pop|popn|population|totpop|universe|households|size)\b"
_ESTIMATE = r"^(y|yi|yd)$|\b(estimate|est|direct|value|mean|rate|total|count)\b"
_ERROR_WORD = (
    r"\b(se|sd|std|stderr|stdev|standard|err|error|deviation|var|variance|sampling|margins?|of|"
    r"moe( 9\d)?)\b"
)
_ORDINARY_WORD = r"(ou|n|a|u|o|r|e|i)se$"


@dataclass
class Roles:
    """Columns by the product key that would name them; None where nothing fits."""

    area: str | None = None
    unit: str | None = None
    label: str | None = None
    period: str | None = None
    estimate: str | None = None
    error: str | None = None
    error_key: str = "se"
    sample_size: str | None = None
    population: str | None = None
    where: dict[str, str] = field(default_factory=dict)
    other_errors: list[str] = field(default_factory=list)
    candidates: list[str] = field(default_factory=list)
    """Numeric columns that could be covariates, or the outcome of records."""
    records: bool = False


def guess_roles(frame: pd.DataFrame) -> Roles:
    roles = Roles()
    numeric = [c for c in frame if _is_number(frame[c]) and frame[c].notna().any()]
    errors = _error_columns(frame, numeric)
    measures = [c for c in numeric if c not in errors and not _is_key(c)]
    roles.sample_size = next((c for c in measures if _is_sample_size(frame[c], c)), None)
    measures = [c for c in measures if c != roles.sample_size]
    pairs = {error: _estimate_of(error, measures) for error in errors}
    _choose_estimate(frame, roles, errors, pairs, measures)
    taken = {roles.estimate, roles.sample_size, *errors}
    _choose_keys(frame, roles, [c for c in frame if c not in taken and _could_be_key(frame[c])])
    taken |= {roles.area, roles.unit, roles.period, *roles.where}
    measures = [c for c in measures if c not in taken]
    roles.population = next(
        (c for c in measures if _named(c, _POPULATION) and (frame[c] > 0).all()), None
    )
    # A column with a sampling error of its own is no covariate: the model takes those as exact.
    roles.candidates = [c for c in measures if c not in pairs.values() and "`" not in c]
    if roles.records and not roles.estimate:
        measured = [c for c in roles.candidates if not _is_whole(frame[c])]
        roles.estimate = next(reversed(measured or roles.candidates), None)
    return roles


def _named(name: str, pattern: str) -> bool:
    return re.search(pattern, name_words(name)) is not None


def _is_number(values: pd.Series) -> bool:
    return is_numeric_dtype(values) and not is_bool_dtype(values)


def _is_whole(values: pd.Series) -> bool:
    return _is_number(values) and bool((values.dropna() % 1 == 0).all())


def _is_key(name: str) -> bool:
    words = name_words(name)
    grouping = re.fullmatch(r"(small |major |sub )?(area|county|district|domain)( index)?", words)
    keyed = named_as_code(name) or _named(name, rf"\bid$|^column \d+$|{_UNIT}")
    return bool(grouping or keyed or re.fullmatch("year|period|yr|wave|vintage", words))


def _could_be_key(values: pd.Series) -> bool:
    plain = values.dtype == "str" or is_datetime64_any_dtype(values) or _is_whole(values)
    return bool(plain and values.notna().all())


def _is_sample_size(values: pd.Series, name: str) -> bool:
    return _named(name, _SAMPLE_SIZE) and _is_whole(values) and bool(values.min() >= 0)


def _error_columns(frame: pd.DataFrame, numeric: list[str]) -> dict[str, str]:
    """The kind of each column that holds sampling errors."""
    kinds = {}
    for name in numeric:
        words, kind = name_words(name), error_kind(name)
        if not kind and re.search(r"^mp? |[a-z] m$", words) and _estimate_of(name, numeric):
            kind = "moe"
        elif not kind and words in ("v", "vi", "psi"):
            kind = "variance"
        elif not kind and re.search(r"se$|^(s|err|error)$", words):
            kind = None if re.search(_ORDINARY_WORD, words) else "se"
        if kind and frame[name].min() >= 0:
            kinds[name] = kind
    return kinds


def _estimate_of(error: str, measures: list[str]) -> str | None:
    """The column whose name is that of `error`, less the words for an error."""
    twins = {re.sub("M$", "E", error), re.sub("^M(P?)_", r"E\1_", error)} - {error}
    if twin := next((name for name in measures if name in twins), None):
        return twin
    stem = re.sub(r"se$", "", re.sub(_ERROR_WORD, "", name_words(error))).split()
    if not stem:
        return None
    sharing = [name for name in measures if set(stem) <= set(name_words(name).split())]
    exact = [name for name in sharing if name_words(name).split() == stem]
    return next(iter(exact or sharing), None)


def _choose_estimate(
    frame: pd.DataFrame,
    roles: Roles,
    errors: dict[str, str],
    pairs: dict[str, str | None],
    measures: list[str],
) -> None:
    usable = [name for name, kind in errors.items() if kind != "cv"]
    named = [name for name in measures if _named(name, _ESTIMATE)]
    if not usable:
        roles.estimate = next(iter(named), None)
        return
    position = list(frame.columns).index

    def estimate_for(error: str) -> str | None:
        before = [name for name in measures if position(name) < position(error)]
        nearest = [name for name in reversed(before) if name in named] or named or before[-1:]
        return pairs[error] or next(iter(nearest or measures), None)

    roles.error = min(
        usable,
        key=lambda e: (
            not (frame[e] > 0).any(),
            position(estimate_for(e) or e),
            errors[e] != "se",
            pairs[e] is None,
        ),
    )
    roles.estimate, roles.error_key = estimate_for(roles.error), errors[roles.error]
    roles.other_errors = [name for name in usable if name != roles.error]


def _choose_keys(frame: pd.DataFrame, roles: Roles, keys: list[str]) -> None:
    distinct = {name: frame[name].nunique() for name in keys}
    dated = [c for c in keys if named_as_period(c) or is_datetime64_any_dtype(frame[c])]
    roles.period = next((c for c in dated if 5 * distinct[c] <= len(frame)), None)
    # A count can be unique by chance, so a number needs the name of a key, or the first place.
    keys = [
        c
        for c in keys
        if c not in dated and (frame[c].dtype == "str" or _is_key(c) or c == frame.columns[0])
    ]
    ranked = sorted(keys, key=lambda c: (not named_as_code(c), not _named(c, _AREA)))
    within = [roles.period] if roles.period else []

    def identifies(*names: str) -> bool:
        return not frame.duplicated([*within, *names]).any()

    if not roles.error:
        repeated = [c for c in ranked if distinct[c] > 1 and not identifies(c)]
        grouping = [c for c in repeated if named_as_code(c) or _named(c, _AREA)]
        unique = [c for c in ranked if identifies(c) and not _named(c, r"\b(cn|id)$")]
        if repeated and not unique:
            roles.area, roles.records = max(grouping or repeated, key=distinct.__getitem__), True
            return
    roles.area = next((c for c in ranked if identifies(c)), None)
    if not roles.area and ranked:
        roles.area = max(ranked[:3], key=lambda c: (named_as_code(c), distinct[c]))
        by = [c for c in keys if c != roles.area and identifies(roles.area, c)]
        if by and not _named(by[0], _ANY_UNIT):
            roles.where = {by[0]: _best_value(frame, by[0], roles.estimate)}
    rest = [c for c in keys if c != roles.area and c not in roles.where]
    areas = distinct.get(roles.area or "", 0)
    units = [c for c in rest if _named(c, _ANY_UNIT) and 1 < distinct[c] <= areas / 3]
    roles.unit = min(units, key=lambda c: (not _named(c, _UNIT), -distinct[c]), default=None)
    labels = [c for c in frame if frame[c].dtype == "str" and c not in (roles.area, roles.unit)]
    roles.label = next(
        (c for c in labels if _named(c, _LABEL) and 3 * frame[c].nunique() > areas), None
    )


def _best_value(frame: pd.DataFrame, name: str, estimate: str | None) -> str:
    """Of several outcomes in one table, the one with the most estimates that are not zero."""
    counts = frame[estimate].fillna(0).ne(0) if estimate else frame[name].notna()
    return code_text(counts.groupby(frame[name]).sum().idxmax()) or ""
