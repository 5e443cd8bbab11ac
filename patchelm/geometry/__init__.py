"""Curves, domains and layouts of curved patches. This layer stands alone: it loads no solver."""

from patchelm.geometry.box import box
from patchelm.geometry.curves import (
    Arc,
    Bezier,
    Circle,
    Curve,
    Ellipse,
    Line,
    Nurbs,
    Parametric,
    Polar,
    Polygon,
    Polyline,
    Spline,
)
from patchelm.geometry.domain import Domain
from patchelm.geometry.mesh import Mesh
from patchelm.geometry.patch import Patch
from patchelm.geometry.ring import ring
from patchelm.geometry.sweep import extrude, revolve

__all__ = [
    "Arc",
    "Bezier",
    "Circle",
    "Curve",
    "Domain",
    "Ellipse",
    "Line",
    "Mesh",
    "Nurbs",
    "Parametric",
    "Patch",
    "Polar",
    "Polygon",
    "Polyline",
    "Spline",
    "box",
    "extrude",
    "revolve",
    "ring",
]
