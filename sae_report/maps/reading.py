"""Read the polygons of a GeoJSON or TopoJSON file, and match them to areas."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sae_core.codes import code_text, match_codes
from sae_core.errors import InputError, first_few, suggest
from sae_core.product import Map

Feature = dict[str, Any]


@dataclass(frozen=True)
class Shapes:
    """Polygons as flat arrays: the points of a ring, and the rings of a shape, lie together."""

    points: np.ndarray
    """(points, 2)"""
    ring: np.ndarray
    """(points,) the ring of each point."""
    shape: np.ndarray
    """(points,) the shape of each point."""
    codes: np.ndarray
    """(shapes,)"""
    area: np.ndarray
    """(shapes,) the position of each shape's area, or -1."""

    def take(self, rows: np.ndarray) -> "Shapes":
        """Some of the points, by a mask."""
        return replace(self, points=self.points[rows], ring=self.ring[rows], shape=self.shape[rows])


def starts(groups: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.r_[True, groups[1:] != groups[:-1]])


def read_shapes(path: Path, settings: Map, areas: np.ndarray) -> Shapes:
    """The file's polygons. An `InputError` says why there are none for these areas."""
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror})") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not GeoJSON or TopoJSON ({str(error)[:120]})") from None
    try:
        return _shapes(document, settings, areas)
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"its geometry is malformed ({error!r:.120})") from None


def _shapes(document: Any, settings: Map, areas: np.ndarray) -> Shapes:
    kind = document.get("type") if isinstance(document, dict) else None
    if kind == "Topology":
        features, rings_of = _object(document, settings, areas), _topology_rings(document)
    elif kind in ("FeatureCollection", "Feature"):
        features, rings_of = document.get("features", [document]), _geojson_rings
    else:
        raise InputError("it is neither a GeoJSON FeatureCollection nor a TopoJSON Topology")
    outlines = [[ring for ring in rings_of(feature) if len(ring) > 2] for feature in features]
    features = [feature for feature, rings in zip(features, outlines, strict=True) if rings]
    if not features:
        raise InputError("it holds no polygons")
    codes = _codes(features, settings.key)
    area = match_codes(codes, areas)
    if (area < 0).all():
        raise InputError(_no_match(features, codes, areas, settings.key))
    rings = [ring for outline in outlines for ring in outline]
    points = np.concatenate(rings)
    if not np.isfinite(points).all():
        raise InputError("some of its coordinates are not numbers")
    ring = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    owner = np.repeat(np.arange(len(features)), [len(o) for o in outlines if o])
    return Shapes(points, ring, owner[ring], codes, area)


def _codes(features: list[Feature], key: str | None) -> np.ndarray:
    values = [(f.get("properties") or {}).get(key) if key else f.get("id") for f in features]
    return np.array(
        [code_text(v) if isinstance(v, str | int | float) else None for v in values], dtype=object
    )


def _matches(features: list[Feature], key: str | None, areas: np.ndarray) -> int:
    return int((match_codes(_codes(features, key), areas) >= 0).sum()) if features else 0


def _no_match(features: list[Feature], codes: np.ndarray, areas: np.ndarray, key: Any) -> str:
    names = list(features[0].get("properties") or {})
    best = max(names, key=lambda name: _matches(features, name, areas), default=None)
    place = f"the property {key!r}" if key else "the features' ids"
    found = first_few([code for code in codes[:3] if code]) or "nothing"
    problem = f"no shape matches an area: areas are like {first_few(areas[:3])}, "
    problem += f"and {place} gave {found}"
    if best and _matches(features, best, areas):
        return f"{problem}. Set key = {json.dumps(best)}"
    return f"{problem}. Set `key` to the property that holds the area's code"


def _object(topology: dict[str, Any], settings: Map, areas: np.ndarray) -> list[Feature]:
    objects = {name: o.get("geometries", [o]) for name, o in topology["objects"].items()}
    if settings.object is None:
        return max(objects.values(), key=lambda o: _matches(o, settings.key, areas), default=[])
    if settings.object not in objects:
        hint = suggest(settings.object, objects).rstrip(".")
        raise InputError(f"it has no object {settings.object!r}. {hint}")
    return objects[settings.object]


def _rings(geometry: Feature | None, member: str) -> list[Any]:
    geometry = geometry or {}
    match geometry.get("type"):
        case "Polygon":
            return geometry[member]
        case "MultiPolygon":
            return [ring for polygon in geometry[member] for ring in polygon]
        case "GeometryCollection":
            return [ring for part in geometry["geometries"] for ring in _rings(part, member)]
    return []


def _geojson_rings(feature: Feature) -> list[np.ndarray]:
    rings = _rings(feature.get("geometry"), "coordinates")
    return [np.array(ring, dtype=float)[:, :2] for ring in rings if ring]


def _topology_rings(topology: dict[str, Any]) -> Callable[[Feature], list[np.ndarray]]:
    arcs = [np.array(arc, dtype=float)[:, :2] for arc in topology["arcs"]]
    if transform := topology.get("transform"):
        scale, shift = np.array(transform["scale"]), np.array(transform["translate"])
        arcs = [arc.cumsum(axis=0) * scale + shift for arc in arcs]

    def rings_of(geometry: Feature) -> list[np.ndarray]:
        return [
            np.concatenate([arcs[i] if i >= 0 else arcs[~i][::-1] for i in ring])
            for ring in _rings(geometry, "arcs")
            if ring
        ]

    return rings_of
