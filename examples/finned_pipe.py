"""Heat lost by one fin of a finned pipe, as a revolved solid, against the theory of the thin annular fin.

The pipe's wall is held at the temperature of the steam inside. Half a turn is solved, so that the picture shows the
section; its ends are planes of symmetry. The theory ignores the change of temperature through the fin's thickness and
in the wall beneath it, so it is given the mean temperature at the fin's root, and is good to about the Biot number.
"""

import numpy as np
from scipy.special import iv, kv

import patchelm as pe

bore, root, tip, thickness, pitch = 0.010, 0.0125, 0.030, 0.001, 0.008  # metres
k, h, steam, air = 45.0, 60.0, 120.0, 20.0  # steel in a stream of air


def rectangle(left, right, bottom, top, names, region):
    corners = [[(left, bottom), (left, top)], [(right, bottom), (right, top)]]
    return pe.Patch.from_nodes(corners, names=names, region=region)


section = pe.Mesh(
    [
        rectangle(bore, root, -pitch / 2, -thickness / 2, ["bore", "wall", None, None], "pipe"),
        rectangle(bore, root, -thickness / 2, thickness / 2, ["bore", None, None, None], "pipe"),
        rectangle(bore, root, thickness / 2, pitch / 2, ["bore", "wall", None, None], "pipe"),
        rectangle(root, tip, -thickness / 2, thickness / 2, ["root", None, "faces", "faces"], "fin"),
    ]
)
problem = pe.Problem(
    pe.revolve(section, 180),
    "-div(k*grad(u)) = 0",
    {"bore": "u = steam", "wall": "flux(u) = -h*(u - air)", "faces": "flux(u) = -h*(u - air)", "rest": "flux(u) = 0"},
    parameters={"k": k, "h": h, "steam": steam, "air": air},
)
u = pe.solve(problem, nodes=9)

across, weights = np.polynomial.legendre.leggauss(12)
excess = weights @ u(0 * across, across * thickness / 2, 0 * across + root) / 2 - air
efficiency = u.measure("integral(u - air, faces)") / (excess * u.mesh.boundaries["faces"])

m = np.sqrt(2 * h / (k * thickness))
a, b = m * root, m * tip
theory = (
    2 * a / (b**2 - a**2) * (kv(1, a) * iv(1, b) - iv(1, a) * kv(1, b)) / (kv(0, a) * iv(1, b) + iv(0, a) * kv(1, b))
)
biot = h * thickness / k
print(f"fin efficiency {efficiency:.5f}, thin-fin theory {theory:.5f}, Biot number {biot:.1e}")
assert abs(efficiency / theory - 1) < biot

pe.write("finned_pipe.vtu", u)
pe.plot(u, "finned_pipe.png")
