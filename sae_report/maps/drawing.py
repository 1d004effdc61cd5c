"""Turn laid-out shapes into SVG paths of bounded size."""

from dataclasses import dataclass, replace

import numpy as np

from sae_report.maps.reading import Shapes, starts

MAX_SHAPES = 8_000
MAX_POINTS = 160_000
_GRID = 16_000


@dataclass(frozen=True)
class Drawing:
    """Paths in whole numbers, within `width` by `height`."""

    paths: list[str]
    area: np.ndarray
    """The position of each path's area, or -1."""
    borders: str
    """One path along the edges of the units."""
    width: int
    height: int
    thinned: bool
    """Whether squares, each showing one area, stand in for too many shapes."""


def draw(shapes: Shapes, unit_of_area: np.ndarray) -> Drawing:
    """`unit_of_area` numbers the units."""
    points = shapes.points - shapes.points.min(axis=0)
    points /= max(points.max(), 1e-300)
    shapes = replace(shapes, points=points)
    if len(starts(shapes.shape)) > MAX_SHAPES:
        return _squares(shapes)
    grid = _GRID
    while len((snapped := _snap(shapes, grid)).points) > MAX_POINTS:
        grid = int(grid / 1.5)
    area = shapes.area[snapped.shape]
    unit = np.where(area >= 0, unit_of_area[area], -1)
    steps = _steps(snapped.points, starts(snapped.ring))
    first = starts(snapped.shape)
    paths = ["".join(steps[a:b]) for a, b in zip(first, [*first[1:], len(steps)], strict=True)]
    width, height = snapped.points.max(axis=0).tolist()
    return Drawing(paths, area[first], _borders(snapped, unit), width or 1, height or 1, False)


def _snap(shapes: Shapes, grid: int) -> Shapes:
    """Round to a grid, which keeps shared edges together, and drop the points that coincide."""
    snapped = replace(shapes, points=np.rint(shapes.points * grid).astype(np.int64))
    moved = np.r_[True, np.diff(snapped.points, axis=0).any(axis=1)]
    moved[starts(shapes.ring)] = True
    # A ring that has shrunk to nothing goes, unless it is the first of its shape.
    visible = np.bincount(shapes.ring[moved]) > 3
    visible[shapes.ring[starts(shapes.shape)]] = True
    return snapped.take(moved & visible[shapes.ring])


def _steps(points: np.ndarray, first: np.ndarray) -> list[str]:
    """A path command for each point: a move at the positions `first`, or else a relative line."""
    steps = [f"l{x} {y}" for x, y in np.diff(points, axis=0, prepend=0).tolist()]
    for position, (x, y) in zip(first.tolist(), points[first].tolist(), strict=True):
        steps[position] = f"M{x} {y}"
    return steps


def _borders(shapes: Shapes, unit: np.ndarray) -> str:
    """The edges that two shapes of different units share."""
    edge = np.flatnonzero(shapes.ring[:-1] == shapes.ring[1:])
    place = shapes.points[:, 0] * (_GRID + 1) + shapes.points[:, 1]
    ends = np.sort(np.c_[place[edge], place[edge + 1]], axis=1)
    _, twin = np.unique(ends[:, 0] * (_GRID + 1) ** 2 + ends[:, 1], return_inverse=True)
    lowest = np.full(len(edge), np.iinfo(np.int64).max)
    np.minimum.at(lowest, twin, unit[edge])
    edge = edge[unit[edge] > lowest[twin]]
    rows = np.union1d(edge, edge + 1)
    return "".join(_steps(shapes.points[rows], np.flatnonzero(~np.isin(rows - 1, edge))))


def _squares(shapes: Shapes) -> Drawing:
    """A grid of squares, each standing for the first area whose middle lies in it."""
    first = starts(shapes.shape)
    area = shapes.area[shapes.shape[first]]
    middle = np.minimum.reduceat(shapes.points, first) + np.maximum.reduceat(shapes.points, first)
    middle, area = middle[area >= 0] / 2, area[area >= 0]
    grid = 300
    while True:
        cells = (middle * grid).astype(np.int64)
        _, rows = np.unique(cells[:, 0] * (grid + 1) + cells[:, 1], return_index=True)
        if len(rows) <= MAX_SHAPES:
            break
        grid = int(grid / 1.1)
    paths = [f"M{x} {y}h1v1h-1z" for x, y in cells[rows].tolist()]
    width, height = (cells.max(axis=0) + 1).tolist()
    return Drawing(paths, area[rows], "", width, height, True)
