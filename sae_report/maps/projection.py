"""Lay shapes out on a page: an equal-area projection, with far-off parts as insets."""

from dataclasses import replace

import numpy as np

from sae_report.maps.reading import Shapes, starts

_CELLS = 64
_MAX_INSETS = 6
# A map made for a screen is measured in pixels; one in metres or feet has far larger numbers.
_LARGEST_SCREEN = 5000


def lay_out(shapes: Shapes) -> tuple[Shapes, bool]:
    """The shapes in page coordinates, with y downwards, and whether there are insets.

    A shape without an area is kept only where it fills a gap among those that have one.
    """
    points = shapes.points.copy()
    wanted = shapes.area[shapes.shape] >= 0
    x, y = points.T
    spherical = bool(x.min() >= -360.5 and x.max() <= 360.5 and np.abs(y).max() <= 90.5)
    if spherical:
        points[:, 0] = _unbroken_longitudes(x, wanted)
    elif not _made_for_a_screen(shapes):
        points[:, 1] *= -1
    first = starts(shapes.shape)
    low, high = np.minimum.reduceat(points, first), np.maximum.reduceat(points, first)
    part = _parts(low, high, shapes.area >= 0)[shapes.shape]
    pieces = [points[part == number] for number in range(part.max() + 1)]
    if spherical:
        pieces = [_equal_area(piece) for piece in pieces]
    for number, piece in enumerate(_arranged(pieces)):
        points[part == number] = piece
    return replace(shapes, points=points).take(part >= 0), len(pieces) > 1


def _made_for_a_screen(shapes: Shapes) -> bool:
    """Small numbers, and outer rings that run clockwise when y points down, as D3 writes them."""
    x, y = shapes.points.T
    turning = (x[:-1] * y[1:] - x[1:] * y[:-1])[shapes.ring[:-1] == shapes.ring[1:]].sum()
    return bool(np.abs(shapes.points).max() < _LARGEST_SCREEN and turning > 0)


def _unbroken_longitudes(x: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Cut the globe in the widest gap between the areas, not at the antimeridian."""
    degrees = np.unique(np.floor(x[wanted]) % 360)
    gaps = np.diff(degrees, append=degrees[0] + 360)
    if gaps.max() < 10:
        return x
    cut = degrees[gaps.argmax()] + gaps.max() / 2
    return (x - cut) % 360


def _parts(low: np.ndarray, high: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each shape: 0 in the main body, 1, 2, … in an inset, or -1 to be left out."""
    part = np.where(wanted, 0, -1)
    cluster = _clusters(low[wanted], high[wanted])
    counts = np.bincount(cluster)
    main = cluster == counts.argmax()
    corner, far = low[wanted][main].min(axis=0), high[wanted][main].max(axis=0)
    whole = high[wanted].max(axis=0) - low[wanted].min(axis=0)
    if main.mean() >= 0.7 and np.prod(far - corner) < 0.5 * np.prod(whole):
        margin = 0.05 * (far - corner)
        near = ((high[wanted] > corner - margin) & (low[wanted] < far + margin)).all(axis=1)
        remote = np.setdiff1d(cluster, cluster[near])
        if len(remote) <= _MAX_INSETS:
            number = np.zeros(len(counts), dtype=int)
            number[remote[np.argsort(-counts[remote], kind="stable")]] = np.arange(len(remote)) + 1
            part[wanted] = number[cluster]
    corner, far = low[part == 0].min(axis=0), high[part == 0].max(axis=0)
    margin = 0.01 * (far - corner)
    # Among many shapes without an area, those inside the frame are only neighbours.
    gaps = ~wanted & (wanted.mean() > 0.5)
    part[gaps & ((low >= corner - margin) & (high <= far + margin)).all(axis=1)] = 0
    return part


def _clusters(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Number the groups of boxes that touch on a coarse grid."""
    from scipy import ndimage

    corner = low.min(axis=0)
    cell = max((high.max(axis=0) - corner).max(), 1e-12) / _CELLS
    first, last = ((low - corner) // cell).astype(int), ((high - corner) // cell).astype(int) + 1
    covered = np.zeros((_CELLS + 2, _CELLS + 2))
    for xs, ys, sign in ((first, first, 1), (last, first, -1), (first, last, -1), (last, last, 1)):
        np.add.at(covered, (xs[:, 0], ys[:, 1]), sign)
    labels, _ = ndimage.label(covered.cumsum(axis=0).cumsum(axis=1) > 0, np.ones((3, 3)))
    return labels[first[:, 0], first[:, 1]]


def _equal_area(degrees: np.ndarray) -> np.ndarray:
    """Lambert's azimuthal projection about the middle; for most of a globe, his cylindrical one."""
    lon, lat = np.radians(degrees).T
    lon, centre = lon - (lon.min() + lon.max()) / 2, (lat.min() + lat.max()) / 2
    if lon.max() > np.pi / 2:
        return np.c_[lon * 0.6, -np.sin(lat)]
    along = np.cos(lat) * np.cos(lon)
    k = np.sqrt(2 / (1 + np.sin(centre) * np.sin(lat) + np.cos(centre) * along))
    north = np.cos(centre) * np.sin(lat) - np.sin(centre) * along
    return np.c_[k * np.cos(lat) * np.sin(lon), -k * north]


def _arranged(pieces: list[np.ndarray]) -> list[np.ndarray]:
    """Put the insets in a row under the main body, shrunk only if they do not fit."""
    main, *insets = (piece - piece.min(axis=0) for piece in pieces)
    width, height = main.max(axis=0)
    placed, left = [main], 0.0
    for inset in insets:
        room = np.array([width * min(0.3, 0.9 / len(insets)), height * 0.25])
        inset = inset * min(1.0, *(room / np.maximum(inset.max(axis=0), 1e-12)))
        right = left + inset[:, 0].max()
        above = main[(main[:, 0] >= left) & (main[:, 0] <= right), 1]
        top = max(above.max(initial=0) + 0.03 * height, height - inset[:, 1].max())
        placed.append(inset + np.array([left, top]))
        left = right + 0.02 * width
    return placed
