"""Gmsh's .msh format, in which boundaries and regions are physical groups."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import meshio
import numpy as np

from patchelm.io.cells import LINEAR, printable
from patchelm.io.grid import Grid, boundary_sides, region_numbers


def write(path: Path, thing: Any, *, resolution: int | None = None) -> None:
    """Write linear cells in version 2.2, in binary: meshio's text form of point data cannot be read back."""
    grid = Grid.of(thing, resolution=resolution)
    mesh, dim = grid.mesh, grid.mesh.dim
    boundaries = boundary_sides(mesh, most=len(mesh) * 2 * dim)
    regions, region = list(mesh.regions), region_numbers(mesh)
    if not region.all():  # Gmsh drops cells that are in no physical group
        regions.append("domain")
        region[region == 0] = len(regions)

    groups: dict[str, tuple[int, int]] = {}
    for number, name in enumerate([*regions, *boundaries], start=1):
        name = printable(name).replace('"', "'").replace("\\", "/")
        groups[f"{name} {number}" if name in groups else name] = (number, dim if number <= len(regions) else dim - 1)

    faces, face_patches = zip(*map(grid.faces, boundaries.values()), strict=True)
    face_groups = np.repeat(len(regions) + 1 + np.arange(len(faces)), list(map(len, faces)))
    patches = [np.repeat(np.arange(len(mesh)), len(grid.cells) // len(mesh)), np.concatenate(face_patches)]
    cell_data = {name: [values[block].astype(float) for block in patches] for name, values in grid.patch_data().items()}
    cell_data["gmsh:physical"] = [region[patches[0]], face_groups]
    cell_data["gmsh:geometrical"] = [patches[0] + 1, face_groups]
    cells = [(LINEAR[dim], grid.cells), (LINEAR[dim - 1], np.concatenate(faces))]
    result = meshio.Mesh(grid.points, cells, point_data=grid.fields(), cell_data=cell_data, field_data=groups)
    result.write(path, file_format="gmsh22", binary=True)
