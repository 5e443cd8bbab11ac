"""Heat lost through the wall of a pipe that is hot inside and cooled outside, against the closed form."""

import numpy as np

import patchelm as pe

inner, outer, k, h = 0.4, 1.0, 2.0, 5.0  # radii, conductivity, heat transfer coefficient

mesh = pe.ring(pe.Circle((0, 0), inner, name="bore"), pe.Circle((0, 0), outer, name="skin"))
problem = pe.Problem(
    mesh,
    "-div(k*grad(u)) = 0",
    {"bore": "u = 100", "skin": "flux(u) = -h*(u - 20)"},
    parameters={"k": k, "h": h},
)
u = pe.solve(problem, nodes=17)

loss = u.measure("integral(h*(u - 20), skin)")
closed_form = 2 * np.pi * (100 - 20) / (np.log(outer / inner) / k + 1 / (h * outer))
print(f"heat loss {loss:.9f}, closed form {closed_form:.9f}")
print(f"at (0.6, 0.2) the temperature is {u(0.6, 0.2):.6f} and its gradient {u.grad(0.6, 0.2)}")

pe.write("pipe.vtu", u)
pe.plot(u, "pipe.png")
