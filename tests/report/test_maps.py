import json
import re

import numpy as np
import pandas as pd
import pytest

from sae_core.product import Map
from sae_report.maps import drawing
from sae_report.maps.layers import area_map
from tests.report.pages import grid, square


def mapped(folder, document, codes, **settings):
    (folder / "map.json").write_text(
        document if isinstance(document, str) else json.dumps(document)
    )
    areas = pd.DataFrame({"area": codes, "unit": [code[0] for code in codes], "label": "Place"})
    return area_map(Map(file="map.json", **settings), [folder], areas)


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


def boxes(found):
    """Left, top, right and bottom of each area, as shares of the drawing's longer side."""
    result = {}
    for code, path in zip(found.data["area"], found.data["paths"], strict=True):
        rings = [
            np.array(re.findall(r"-?\d+", ring), float).reshape(-1, 2) for ring in path.split("M")
        ]
        points = np.concatenate([ring.cumsum(axis=0) for ring in rings]) / max(found.data["size"])
        result[code] = np.r_[points.min(axis=0), points.max(axis=0)]
    return result


@pytest.mark.parametrize(("x", "y", "side"), [(10, 50, 1), (400_000, 5_500_000, 20_000)])
def test_north_is_up_in_degrees_and_in_metres(tmp_path, x, y, side):
    shapes = square("s", x, y, side), square("n", x, y + side, side), square("e", x + side, y, side)
    found = boxes(mapped(tmp_path, collection(*shapes), ["s", "n", "e"]))
    assert found["n"][1] < found["s"][1]
    assert found["e"][0] > found["s"][0]
    width, height = found["s"][2:] - found["s"][:2]
    assert width / height == pytest.approx(np.cos(np.radians(50.5)) if side == 1 else 1, abs=0.02)


def test_neighbours_across_the_antimeridian_touch(tmp_path):
    shapes = collection(square("w", 178, -18, 2), square("e", -180, -18, 2))
    found = boxes(mapped(tmp_path, shapes, ["w", "e"]))
    assert found["w"][2] == pytest.approx(found["e"][0], abs=0.001)


def test_both_sides_of_a_mismatch_are_listed_and_leading_zeros_do_not_count(tmp_path):
    shapes = collection(square(1001, 0, 0), square("x", 1, 0), {"id": "02", "geometry": None})
    found = mapped(tmp_path, shapes, ["01001", "02"])
    assert (found.without_shape, found.without_area) == (["02 Place"], ["x"])


def test_topojson_arcs_are_decoded_and_the_object_is_chosen(tmp_path):
    topology = {
        "type": "Topology",
        "transform": {"scale": [1000, 1000], "translate": [50_000, 50_000]},
        "arcs": [
            [[1, 0], [0, 1]],
            [[1, 1], [-1, 0], [0, -1], [1, 0]],
            [[1, 0], [3, 0], [0, 1], [-3, 0]],
        ],
        "objects": {
            "country": {"type": "Polygon", "arcs": [[1, 2]], "id": "all"},
            "places": {
                "type": "GeometryCollection",
                "geometries": [
                    {"type": "Polygon", "arcs": [[0, 1]], "id": "a"},
                    {"type": "MultiPolygon", "arcs": [[[2, -1]]], "id": "b"},
                ],
            },
        },
    }
    found = mapped(tmp_path, topology, ["a", "b"])
    np.testing.assert_allclose(
        list(boxes(found).values()), [[0, 0, 0.25, 0.25], [0.25, 0, 1, 0.25]]
    )
    assert re.fullmatch(r"M4000 \d+l0 -?4000", found.data["borders"])
    assert "Did you mean 'places'" in mapped(tmp_path, topology, ["a"], object="place").problem


@pytest.mark.parametrize(
    ("document", "words"),
    [
        ('{"type": "Topol', "not GeoJSON or TopoJSON"),
        ([1, 2], "neither a GeoJSON"),
        ({"type": "Topology"}, "malformed"),
        (collection({"geometry": {"type": "Polygon", "coordinates": [[1, 2, 3]]}}), "malformed"),
        (collection({"geometry": {"type": "Point", "coordinates": [1, 2]}}), "no polygons"),
        (collection(square("a", float("nan"), 0)), "not numbers"),
        (collection(square(None, 0, 0) | {"properties": {"GEOID": "a"}}), 'Set key = "GEOID"'),
    ],
)
def test_a_broken_file_gives_a_reason(tmp_path, document, words):
    found = mapped(tmp_path, document, ["a"])
    assert found.data is None
    assert words in found.problem


def test_detail_and_shapes_are_bounded(tmp_path, monkeypatch):
    angles = np.linspace(0, 2 * np.pi, 20_000)
    circle = square("a", 0, 0)
    circle["geometry"]["coordinates"] = [np.c_[np.cos(angles), np.sin(angles)].tolist()]
    monkeypatch.setattr(drawing, "MAX_POINTS", 1000)
    assert 300 < mapped(tmp_path, collection(circle), ["a"]).data["paths"][0].count("l") < 1000

    monkeypatch.setattr(drawing, "MAX_SHAPES", 100)
    codes = [str(n) for n in range(900)]
    found = mapped(tmp_path, grid(codes), codes)
    assert found.thinned
    assert 50 < len(found.data["paths"]) <= 100
    assert not found.without_shape


@pytest.mark.parametrize("name", ["counties-10m.json", "counties-albers-10m.json"])
def test_the_counties_of_the_united_states(data, name):
    counties = pd.read_csv(data / "acs_poverty_2023/counties.csv", dtype=str)
    areas = counties.rename(columns={"fips": "area", "state": "unit", "name": "label"})
    found = area_map(Map(file=name), [data / "county_geography"], areas)
    assert len(found.without_shape) <= 1
    places = boxes(found)
    seattle, miami, aleutians = places["53033"], places["12086"], places["02016"]
    assert miami[0] - seattle[0] > 0.6
    assert miami[1] - seattle[1] > 0.4
    assert aleutians[2] - aleutians[0] < 0.2
