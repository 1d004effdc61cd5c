"""What a run leaves to read in the UI. Users' text is escaped, and never becomes Markdown."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd
from prefect.artifacts import create_markdown_artifact

from sae_core.errors import first_few
from sae_core.rules import Outcome
from tasks.summary import Summary

_ROWS = 500
_UNIT_COLUMNS = {
    "unit": "Unit",
    "areas": "Areas",
    "sampled_areas": "Sampled",
    "estimate": "Estimate",
    "se": "SE",
    "adjustment": "Adjustment",
    "methods": "Methods",
}


def show_summary(summary: Summary) -> None:
    facts = list(summary.facts)
    if summary.created:
        release = summary.release
        facts += [("By", release.created_by), ("Reason", release.reason or "")]
    facts.append(("Report", str(summary.report or "")))
    parts = [f"**{_escape(summary.headline)}**"]
    parts.append("\n".join(f"- **{name}:** {_escape(value)}" for name, value in facts if value))
    if summary.permanent:
        parts += ["To keep the changes, add this to the product file:", _code(summary.permanent)]
    _create("summary", summary.release.product, "\n\n".join(parts))
    warnings = [*summary.warnings, *summary.unit_warnings]
    listed = "\n".join(f"- {_escape(warning)}" for warning in warnings[:_ROWS])
    _create("warnings", summary.release.product, listed + _rest(len(warnings)) or "No warnings.")


def show_units(product: str, units: pd.DataFrame) -> None:
    # One column, which can wrap: the UI has little room.
    shown = units.head(_ROWS)
    named = shown[["fit", "method", "variance_model", "benchmark_method"]].fillna("none")
    methods = ["{} fit, {}; variances: {}; benchmark: {}".format(*row) for row in named.to_numpy()]
    rows = shown.assign(methods=methods)[list(_UNIT_COLUMNS)].itertuples(index=False)
    _create("units", product, _table(list(_UNIT_COLUMNS.values()), rows) + _rest(len(units)))


def show_validation(product: str, outcomes: Sequence[Outcome]) -> None:
    header = ["Result", "Table", "Requirement", "Rows", "Failing", "Units", "First failures"]
    rows = [
        (
            "FAILED" if outcome.failed else "passed",
            outcome.table,
            outcome.requirement,
            outcome.checked,
            outcome.failed,
            first_few(outcome.units, 12),
            ", ".join(outcome.examples),
        )
        for outcome in sorted(outcomes, key=lambda outcome: not outcome.failed)
    ]
    _create("validation", product, _table(header, rows))


def show_failure(product: str, message: str) -> None:
    lines = "\n\n".join(_escape(line) for line in message.splitlines())
    _create("summary", product, f"**The run failed.**\n\n{lines}")


def _escape(text: object) -> str:
    """One line of Markdown that reads as `text`."""
    line = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", " ".join(str(text).split()))
    # Addresses are made into links even when escaped; a word joiner, which has no width, stops it.
    return re.sub(r"(?i)(?<=www)(?=\\\.)|(?=\\@)|(?=\\:\\/\\/)", "\u2060", line)


def _create(kind: str, product: str, markdown: str) -> None:
    # A key may hold only these characters.
    slug = "-".join(re.findall("[a-z0-9]+", product.lower()))
    create_markdown_artifact(markdown, key=f"{slug}-{kind}".strip("-"), description=kind.title())


def _table(header: list[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *([_cell(value) for value in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, int | float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return _escape(value)


def _code(text: str) -> str:
    return "\n".join(f"    {line}" for line in text.splitlines())


def _rest(count: int) -> str:
    return f"\n\nThe report has the other {count - _ROWS:,}." if count > _ROWS else ""
