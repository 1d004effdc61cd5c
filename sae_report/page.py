"""Assemble the report: one HTML page that holds its styles, scripts and data."""

import difflib
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from sae_core.diagnostics.precision import graded, precision
from sae_core.errors import counted, first_few
from sae_report import wording
from sae_report.attention import concerns, rerun_command
from sae_report.dossier import Dossier
from sae_report.embedding import MAX_AREAS, MAX_UNITS, area_columns, as_script, number
from sae_report.maps.layers import area_map
from sae_report.methods import statement
from sae_report.revisions import JUMP, Comparison, compare
from sae_report.unit_views import views

MAX_AGGREGATES = 500
_SCRIPTS = ("text", "plots", "charts", "tables", "maps", "page")


def render(dossier: Dossier) -> str:
    product, result = dossier.product, dossier.result
    areas = graded(result.review, product.publish)
    comparisons: dict[str, Comparison] = {}
    for key, earlier in (("version", dossier.earlier_version), ("period", dossier.earlier_period)):
        if earlier:
            found = comparisons[key] = compare(areas, earlier, dossier.means, key == "version")
            areas[f"{key}_was"], areas[f"{key}_change"] = found.earlier, found.change
    if product.publish.round_to:
        published = result.estimates.set_index("area")["estimate"]
        areas["published"] = published.reindex(areas["area"]).to_numpy()
    reasons = concerns(dossier, list(comparisons.values()))
    shown = list(dict.fromkeys([*reasons, *result.units["unit"].head(MAX_UNITS)]))[:MAX_UNITS]
    drawn = product.report.map and area_map(product.report.map, dossier.folders, areas)
    data = {
        **views(dossier, areas, shown, reasons, comparisons),
        "areas": area_columns(areas, shown),
        "map": drawn and drawn.data,
        "limits": [product.publish.caution_cv, product.publish.unreliable_cv],
        "since": {key: comparison.name for key, comparison in comparisons.items()},
        "series": [[period, number(total)] for period, total in dossier.series],
        "breaks": _breaks(dossier, comparisons.get("period")),
        "whole": dossier.whole,
        "records": product.model.type == "record",
        "variance_model": bool((result.units["variance_model"] != "direct").any()),
    }
    template = _templates().get_template("report.html")
    return template.render(
        dossier=dossier,
        release=dossier.release,
        product=product,
        gain=precision(areas),
        counts=_counts(dossier),
        comparisons=comparisons,
        breaks=data["breaks"],
        concerns=[
            (unit, reasons[unit], rerun_command(dossier, unit, reasons[unit]))
            for unit in shown
            if unit in reasons
        ],
        concern_count=len(reasons),
        units=_units(dossier, data["units"], shown),
        aggregates=_aggregates(result.aggregates),
        product_changes=_product_changes(dossier),
        map=drawn,
        methods=statement(product, result, dossier.reruns),
        thinned=len(areas) > MAX_AREAS and MAX_AREAS,
        data=Markup(as_script(data)),
        **_assets(),
    )


def _breaks(dossier: Dossier, period: Comparison | None) -> list[int]:
    """The positions in the series that follow a jump."""
    totals = np.array([total for _, total in dossier.series])
    jumps = np.abs(np.diff(totals)) > JUMP * np.abs(totals[:-1])
    if period:
        jumps[-1] = period.jumps
    return (np.flatnonzero(jumps) + 1).tolist()


def _counts(dossier: Dossier) -> dict[str, int]:
    result = dossier.result
    return {
        **result.review["basis"].value_counts().to_dict(),
        "units": len(result.units),
        "aggregates": len(result.aggregates),
        "withheld": int((result.estimates["flag"] == "suppressed").sum()),
        "rules": len(dossier.outcomes),
        "broken": sum(bool(outcome.failed) for outcome in dossier.outcomes),
    }


def _units(dossier: Dossier, viewed: list[dict[str, Any]], shown: list[str]) -> list[Any]:
    units = dossier.result.units
    rows = units[units["unit"].isin(shown)].to_dict("records")
    return [{**view, **row} for view, row in zip(viewed, rows, strict=True)]


def _aggregates(aggregates: pd.DataFrame) -> list[tuple[Any, int, list[Any]]]:
    """Each grouping with its number of members, and the first of them."""
    groups = aggregates.groupby("grouping", sort=False)
    limit = MAX_AGGREGATES // max(len(groups), 1)
    return [(name, len(rows), rows.head(limit).to_dict("records")) for name, rows in groups]


def _product_changes(dossier: Dossier) -> list[str]:
    """The lines of the product file that differ from the version before."""
    old, new = dossier.earlier_product_file, dossier.release.product_file
    lines = list(difflib.unified_diff(old.splitlines(), new.splitlines(), n=1, lineterm=""))
    return ["…" if line.startswith("@@") else line for line in lines[3:63]]


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("sae_report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (wording.figure, wording.percent, wording.signed_percent, wording.setting_percent)
    environment.filters |= {f.__name__: f for f in (*filters, counted, first_few)}
    return environment


def _assets() -> dict[str, Markup]:
    static = files("sae_report") / "static"
    # Importing plotly is slow, and only its bundled JavaScript is wanted.
    spec = find_spec("plotly")
    assert spec
    assert spec.origin
    plotly = Path(spec.origin).parent / "package_data" / "plotly.min.js"
    scripts = "\n".join((static / f"{name}.js").read_text("utf-8") for name in _SCRIPTS)
    return {
        "style": Markup((static / "report.css").read_text("utf-8")),
        "plotly": Markup(plotly.read_text("utf-8")),
        "scripts": Markup(scripts),
    }
