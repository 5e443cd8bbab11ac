"""Exact plane curves. Each is one analytic `Piece` or a `Chain` of them, with a parameter that runs from 0 to 1."""

from patchelm.geometry.curves.base import Chain, Curve, Piece
from patchelm.geometry.curves.bundle import Bundle
from patchelm.geometry.curves.elementary import Arc, Circle, Ellipse, Line, Polygon, Polyline
from patchelm.geometry.curves.formula import Parametric, Polar
from patchelm.geometry.curves.splines import Bezier, Nurbs, Spline

__all__ = [
    "Arc",
    "Bezier",
    "Bundle",
    "Chain",
    "Circle",
    "Curve",
    "Ellipse",
    "Line",
    "Nurbs",
    "Parametric",
    "Piece",
    "Polar",
    "Polygon",
    "Polyline",
    "Spline",
]
