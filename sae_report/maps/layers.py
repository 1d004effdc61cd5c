"""The map of a report: its shapes and their values, or the reason that there is none."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core.errors import InputError
from sae_core.product import Map
from sae_report.embedding import numbers, texts
from sae_report.maps.drawing import draw
from sae_report.maps.projection import lay_out
from sae_report.maps.reading import read_shapes

_LAYERS = {"estimate": 7, "direct_cv": 4, "cv": 4, "version_change": 5, "period_change": 5}


@dataclass(frozen=True)
class AreaMap:
    data: dict[str, Any] | None = None
    problem: str = ""
    without_shape: list[str] = field(default_factory=list)
    """The areas that the file lacks."""
    without_area: list[str] = field(default_factory=list)
    """The shapes that the release lacks."""
    insets: bool = False
    thinned: bool = False


def area_map(settings: Map, folders: list[Path], areas: pd.DataFrame) -> AreaMap:
    """The file is looked for in each of `folders` in turn. No fault in it stops a report."""
    places = list(dict.fromkeys(folder / settings.file for folder in folders))
    try:
        path = next((place for place in places if place.is_file()), None)
    except (OSError, ValueError):
        path = None
    if path is None:
        return AreaMap(problem=f"there is no file {' or '.join(map(str, places))}")
    try:
        shapes = read_shapes(path, settings, areas["area"].to_numpy(object))
    except InputError as error:
        return AreaMap(problem=f"{path}: {error}")
    laid_out, insets = lay_out(shapes)
    drawing = draw(laid_out, pd.factorize(areas["unit"])[0])
    drawn = areas.reindex(drawing.area)
    missing = areas.drop(index=np.unique(shapes.area[shapes.area >= 0]))
    data = {
        "paths": drawing.paths,
        "borders": drawing.borders,
        "size": [drawing.width, drawing.height],
        "unit": drawn["unit"].fillna("").tolist(),
        **{name: texts(drawn[name]) for name in ("area", "label")},
        **{name: numbers(drawn[name], digits) for name, digits in _LAYERS.items() if name in drawn},
    }
    return AreaMap(
        data,
        without_shape=(missing["area"] + " " + missing["label"].fillna("")).str.strip().tolist(),
        without_area=[code or "(no code)" for code in shapes.codes[shapes.area < 0]],
        insets=insets,
        thinned=drawing.thinned,
    )
