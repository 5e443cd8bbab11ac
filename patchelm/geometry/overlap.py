"""Overlaps and gaps between patches.

Patches with positive Jacobians, linked on opposite hands of their common sides, cover each point as often as their
boundary winds around it. So only the boundary is examined: it must not cross itself, and must have nothing outside it.
In 2D crossings are solved for. In 3D the faces are only sampled, so an overlap between the samples can be missed.
"""

from __future__ import annotations

import numpy as np

from patchelm.arrays import Array
from patchelm.errors import GeometryError, place
from patchelm.geometry.interfaces import overlap_error
from patchelm.geometry.locate import Locator
from patchelm.geometry.maps import Maps
from patchelm.geometry.parts import Parts
from patchelm.geometry.sides import NEAR_MISS, local_scales, segments, side_at, side_normals, side_points, side_slope


def check_boundary(parts: Parts, labels: Array, locator: Locator) -> None:
    """Raise if patches overlap, touch with no link, or leave a hairline gap beside a side that has no name."""
    maps, dim, exterior = parts.maps, parts.maps.dim, parts.exterior()
    patch = exterior // (2 * dim)
    size, tolerance = local_scales(maps[patch])
    grid = np.array([-0.61, 0.03, 0.59] if dim < 3 else [-0.98, -0.61, 0.03, 0.59, 0.98])
    points, normals = side_points(maps, exterior, grid), side_normals(maps, exterior, grid)
    normals /= np.linalg.norm(normals, axis=-1, keepdims=True)

    def beyond(rows: Array, distance: Array) -> Array:
        probes = points[rows] + distance[rows, None, None] * normals[rows]
        return locator(probes.reshape(-1, dim), strict=True).patch.reshape(probes.shape[:2])

    found = beyond(np.arange(len(exterior)), 4 * tolerance)
    for row, k in np.argwhere(found >= 0)[:1]:
        first, second, point = labels[patch[row]], labels[found[row, k]], points[row, k]
        behind = locator((point - 4 * tolerance[row] * normals[row, k])[None], strict=True)
        within = Locator(maps[found[row, k : k + 1]], np.zeros(2 * dim, bool))(point[None]).reference
        if dim == 3 and behind.patch[0] == patch[row] and not np.abs(within).max() < 1 - 1e-7:
            raise GeometryError(
                f"Patches {first} and {second} touch at {place(point)}, but their faces differ in extent or are "
                "parametrised differently. In 3D, give neighbours the same whole face."
            )
        raise overlap_error(first, second, point)
    if dim == 2:
        _check_crossings(maps, exterior, tolerance, labels)

    unnamed = np.flatnonzero(~np.isin(exterior, np.concatenate([exterior[:0], *parts.named_sides.values()])))
    found = beyond(unnamed, NEAR_MISS * size)
    for index, k in np.argwhere(found >= 0)[:1]:
        row = unnamed[index]
        ladder = np.geomspace(tolerance[row], NEAR_MISS * size[row], 2000)
        width = ladder[np.argmax(locator(points[row, k] + ladder[:, None] * normals[row, k], strict=True).patch >= 0)]
        raise GeometryError(
            f"Patches {labels[patch[row]]} and {labels[found[index, k]]} nearly meet at {place(points[row, k])}, but "
            f"leave a gap of {width:.2g}. Build both from the same curve or nodes; if the gap is meant, give the sides "
            "along it a boundary name."
        )


def _check_crossings(maps: Maps, sides: Array, tolerance: Array, labels: Array) -> None:
    """Newton's method for a crossing, from every pair of boundary segments whose boxes meet."""
    import shapely

    row, spans, boxes = segments(maps, sides, tolerance)
    pairs = shapely.STRtree(boxes).query(boxes).T
    pairs = pairs[pairs[:, 0] + (row[pairs[:, 0]] == row[pairs[:, 1]]) < pairs[:, 1]]
    at, low, high = spans[pairs].mean(axis=-1), spans[pairs, 0], spans[pairs, 1]
    ids, limit = sides[row[pairs]], tolerance[row[pairs]].max(axis=1)
    for _ in range(12):
        if not len(ids):
            return
        points, slopes = (f(maps, ids.ravel(), at.ravel()).reshape(-1, 2, 2) for f in (side_at, side_slope))
        gap, speeds = points[:, 1] - points[:, 0], np.linalg.norm(slopes, axis=-1)
        turn = _cross(slopes[:, 0], slopes[:, 1])
        sine = np.abs(turn) / speeds.prod(axis=1)
        depth = ((1 - np.abs(at)) * speeds).min(axis=1) * sine  # how far the nearest end reaches past the other side
        apart = (ids[:, 0] != ids[:, 1]) | (np.abs(at[:, 0] - at[:, 1]) > 1e-6)
        crossed = (np.linalg.norm(gap, axis=-1) <= limit) & (depth > 10 * limit) & (sine > 1e-3) & apart
        for k in np.flatnonzero(crossed)[:1]:
            raise overlap_error(labels[ids[k, 0] // 4], labels[ids[k, 1] // 4], points[k, 0])
        step = _cross(gap[:, None], slopes[:, ::-1]) / np.where(sine > 1e-9, turn, np.inf)[:, None]
        moved = (at + step).clip(low, high)
        going = np.abs(moved - at).max(axis=1) > 1e-12
        at, low, high, ids, limit = (v[going] for v in (moved, low, high, ids, limit))


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
