"""Lay curved patches between two curves, check them, locate points and export them. No solver is loaded."""

import numpy as np

import patchelm as pe

rim = pe.Polar("1 + 0.18*cos(5*theta)", name="rim")
hole = pe.Circle((0, 0), 0.3, name="hole")
mesh = pe.ring(hole, rim, around=10, across=2)

print(f"{len(mesh)} patches, smallest scaled Jacobian {mesh.min_scaled_jacobian:.3f}")
print(f"area {mesh.area:.14f}, exactly {np.pi * (1 + 0.18**2 / 2 - 0.3**2):.14f}")

points = np.array([[0.6, 0.2], [-0.1, -0.7], [0.0, 0.0]])
found = mesh.locate(points, outside="nan")
for point, patch, reference in zip(points, found.patch, found.reference, strict=True):
    print(point, "is outside" if patch < 0 else f"is in patch {patch} at (xi, eta) = {reference}")

pe.write("mesh.vtu", mesh)
pe.plot(mesh, "mesh.png")
