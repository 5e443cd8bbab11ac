"""The [geometry] and [mesh] tables of a problem file."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from patchelm.errors import FileError
from patchelm.geometry import curves
from patchelm.geometry.box import box
from patchelm.geometry.domain import Domain
from patchelm.geometry.mesh import Mesh
from patchelm.geometry.names import name_regions
from patchelm.geometry.patch import Patch
from patchelm.geometry.ring import ring_of
from patchelm.io.files import located
from patchelm.io.tables import COUNT, FLAG, FORMULA, NUMBER, TABLE, TEXT, Kind, Table, checked, either, list_of

POINT = list_of(NUMBER, "a point [x, y]", 2, 2)
POINTS = list_of(POINT, "a list of two or more points [x, y]", 2)
RANGE = list_of(NUMBER, "two numbers [from, to]", 2, 2)
CURVE = Kind("a curve, such as { line = [[0, 0], [1, 0]] }", TABLE.accepts)
LIST = Kind("a list that is not empty", lambda value: isinstance(value, list) and len(value) > 0)
DIVISIONS = either(
    "a whole number, or for each axis a whole number or a list of places to cut",
    COUNT,
    list_of(either("", COUNT, list_of(NUMBER, "")), "", 1, 3),
)

# Curves that are given as one value: the kind of the value, and how to make the curve from it.
SHORT: dict[str, tuple[Kind, Callable[..., curves.Curve]]] = {
    "line": (list_of(POINT, "two points [[x, y], [x, y]]", 2, 2), lambda ends, name: curves.Line(*ends, name=name)),
    "polyline": (POINTS, curves.Polyline),
    "polygon": (POINTS, curves.Polygon),
    "polar": (FORMULA, curves.Polar),
}

# Curves that are given as a table of the class's arguments: the class, those it needs, and those it may take.
LONG: dict[str, tuple[Callable[..., curves.Curve], dict[str, Kind], dict[str, Kind]]] = {
    "circle": (curves.Circle, {"center": POINT, "radius": NUMBER}, {}),
    "arc": (curves.Arc, {"center": POINT, "radius": NUMBER, "span": RANGE}, {}),
    "ellipse": (
        curves.Ellipse,
        {"center": POINT, "axes": list_of(NUMBER, "two semi-axes [a, b]", 2, 2)},
        {"angle": NUMBER, "span": RANGE},
    ),
    "spline": (curves.Spline, {"points": POINTS}, {"closed": FLAG}),
    "parametric": (curves.Parametric, {"x": FORMULA, "y": FORMULA}, {"s": RANGE}),
}


def geometry(top: Table) -> Domain | Mesh:
    """The Mesh that a file describes, or its Domain if it gives curves and no layout."""
    sources = {"curves": _from_curves, "box": _from_box, "patches": _from_patches}
    shape = top.table("geometry").allow([*sources, "regions", "boundaries"])
    layout = top.table("mesh").allow(["ring", "divisions"])
    source = shape.one_of(sources)
    for key, needed in (("ring", "curves"), ("divisions", "box")):
        if key in layout and source != needed:
            raise FileError(f"mesh.{key} goes with geometry.{needed}, not with geometry.{source}. Remove it.")
    return sources[source](shape, layout, shape.table("boundaries").each(TEXT))


def _from_curves(shape: Table, layout: Table, boundaries: dict[str, str]) -> Domain | Mesh:
    counts = layout.get("ring", list_of(COUNT, "two whole numbers [around, across], 1 or more", 2, 2))
    regions = shape.table("regions").each(either("a point [x, y] or a list of them", POINT, list_of(POINT, "")))
    outline = _curves(shape.need("curves", LIST), "geometry.curves")
    domain = Domain(outline, regions=regions or None, boundaries=boundaries or None)
    if counts is None:
        return domain
    with located("mesh.ring"):
        return ring_of(domain, *counts)


def _from_box(shape: Table, layout: Table, boundaries: dict[str, str]) -> Mesh:
    bounds = shape.need("box", list_of(RANGE, "one to three ranges, such as [[0, 2], [0, 1]]", 1, 3))
    return _named(box(bounds, divisions=layout.get("divisions", DIVISIONS, 1)), shape, boundaries)


def _from_patches(shape: Table, layout: Table, boundaries: dict[str, str]) -> Mesh:
    patches = []
    for index, entry in enumerate(shape.need("patches", LIST)):
        where = f"geometry.patches[{index}]"
        sides = _curves(checked(entry, list_of(CURVE, "a list of four curves, in order around", 4, 4), where), where)
        with located(where):
            patches.append(Patch.from_curves(*sides))
    regions = shape.table("regions").each(either("a predicate in quotes, or a list of patch numbers", TEXT, LIST))
    return Mesh(patches, regions=regions, boundaries=boundaries)


def _named(mesh: Mesh, shape: Table, boundaries: dict[str, str]) -> Mesh:
    """A box with the regions and boundaries that predicates pick out."""
    predicates = shape.table("regions").each(Kind('a predicate in quotes, such as "x < 0.5"', TEXT.accepts))
    if predicates:
        regions = name_regions(mesh.maps, predicates, np.arange(len(mesh)))
        mesh = Mesh.from_parts(replace(mesh.parts, regions=regions))
    return mesh.with_boundaries(boundaries) if boundaries else mesh


def _curves(entries: list[Any], where: str) -> list[curves.Curve]:
    places = (f"{where}[{index}]" for index in range(len(entries)))
    return [_curve(Table(checked(entry, CURVE, at), at)) for entry, at in zip(entries, places, strict=True)]


def _curve(entry: Table) -> curves.Curve:
    kind = entry.allow(["name", *SHORT, *LONG]).one_of([*SHORT, *LONG])
    name = entry.get("name", TEXT)
    if kind in SHORT:
        expected, make = SHORT[kind]
        values, arguments = [entry.need(kind, expected)], {}
    else:
        make, needed, optional = LONG[kind]
        table = entry.table(kind).allow([*needed, *optional])
        values, arguments = [], {key: table.need(key, expected) for key, expected in needed.items()}
        arguments |= {key: table.get(key, expected) for key, expected in optional.items() if key in table}
    with located(entry.where):
        return make(*values, **arguments, name=name)
