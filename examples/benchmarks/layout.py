"""Time the automatic layout of a plate with many holes of random size and place.

Usage: python examples/benchmarks/layout.py [HOLES ...]
"""

import sys
import time

import numpy as np

import patchelm as pe


def perforated_plate(holes: int) -> pe.Domain:
    """One hole in each cell of a grid."""
    random, columns = np.random.default_rng(0), round(holes**0.5)
    cells = np.column_stack(np.divmod(np.arange(holes), columns)) + 0.5
    width, height = cells.max(axis=0) + 0.5
    centres, radii = cells + random.uniform(-0.1, 0.1, cells.shape), random.uniform(0.1, 0.35, holes)
    outline = pe.Polygon([(0, 0), (width, 0), (width, height), (0, height)])
    return pe.Domain([outline, *map(pe.Circle, centres, radii)])


if __name__ == "__main__":
    pe.mesh(perforated_plate(4))  # imports are not timed
    print("holes  patches  scaled Jacobian  seconds")
    for holes in map(int, sys.argv[1:] or [100, 1000, 10000]):
        start = time.perf_counter()
        mesh = pe.mesh(perforated_plate(holes))
        print(f"{holes:5}  {len(mesh):7}  {mesh.min_scaled_jacobian:15.2f}  {time.perf_counter() - start:7.2f}")
