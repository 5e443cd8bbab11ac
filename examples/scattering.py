"""A plane sound wave scattered by a rigid cylinder, against the Bessel series.

The unknown is the scattered pressure. Beyond r = 3 a perfectly matched layer absorbs it: the radius is stretched into
the complex plane, to `rho`, with slope `s`.
"""

import numpy as np
from scipy.special import h1vp, hankel1, jvp

import patchelm as pe

k = 8.0
circles = [pe.Circle((0, 0), 1, name="cylinder"), pe.Circle((0, 0), 3), pe.Circle((0, 0), 4, name="far")]
problem = pe.Problem(
    pe.Domain(circles, regions={"air": (2, 0), "layer": (3.5, 0)}),
    "div(dot(A, grad(u))) + k^2*s*rho/r*u = 0",
    {"cylinder": "dn(u) = -dn(incident)", "far": "u = 0"},
    parameters={
        "k": k,
        "incident": "exp(1j*k*x)",
        "total": "u + incident",
        "r": "hypot(x, y)",
        "rho": {"air": "r", "layer": "r + 10j/k*(r - 3)"},
        "s": {"air": 1, "layer": "1 + 10j/k"},
        "radial": "[[x*x, x*y], [x*y, y*y]]/r^2",
        "A": "rho/(r*s)*radial + r*s/rho*(eye - radial)",
    },
)
u = pe.solve(problem, tol=1e-6)

theta, m = np.linspace(0, 2 * np.pi, 73), np.arange(-40, 41)[:, None]
series = -(1j**m * jvp(m, k) / h1vp(m, k) * hankel1(m, 2 * k) * np.exp(1j * m * theta)).sum(axis=0)
error = np.abs(u(2 * np.cos(theta), 2 * np.sin(theta)) - series).max()
print(f"{u.unknowns} unknowns; on r = 2 the largest difference from the series is {error:.1e}")
assert error < 1e-6

pe.write("scattering.vtu", u, resolution=16)  # real part, imaginary part and modulus of u and of total
pe.plot(u, "scattering.png", field="total")
