"""Automatic layout: from a domain to few, large, certified quadrilateral patches.

A ring or an O-grid (`templates`) serves where it fits. Any other domain goes through these stages, one file each:

cusps, outline  the boundary as segments that are nearly arcs
triangulate     their constrained Delaunay triangulation
cells           triangles merged into convex cells of up to six sides, and those cut into quadrilaterals
steiner         new points where a triangle could join no good cell; then back to `triangulate`
improve         smoothing, and removal of patches that are not needed
build           Gordon-Hall maps on the exact curves

Points are complex numbers throughout, measured from the middle of the domain.
"""

from patchelm.geometry.layout.automatic import mesh

__all__ = ["mesh"]
