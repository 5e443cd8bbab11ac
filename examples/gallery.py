"""Draw the layout of every file in geometries/ into gallery.png, and print its figures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import patchelm as pe

folder = Path(__file__).parents[1] / "geometries"
paths = sorted([*folder.glob("*.toml"), *folder.glob("*.dxf")])
rows = -(-len(paths) // 6)
figure = Figure(figsize=(12, 2.15 * rows), layout="constrained")
for ax in (axes := figure.subplots(rows, 6).ravel()):
    ax.set_axis_off()

for ax, path in zip(axes, paths, strict=False):
    found = pe.read(path)
    found = found.mesh if isinstance(found, pe.Problem) else found
    mesh = pe.mesh(found) if isinstance(found, pe.Domain) else found
    pe.plot(mesh, ax=ax)
    for label in [*ax.texts, *filter(None, [ax.get_legend()])]:
        label.remove()
    ax.set_title(path.name, fontsize=11)
    worst = np.floor(100 * mesh.min_scaled_jacobian) / 100
    print(f"{path.name:24} {len(mesh):4} patches, scaled Jacobian at least {worst:.2f}")

figure.savefig("gallery.png", dpi=100)
