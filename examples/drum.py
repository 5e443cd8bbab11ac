"""The modes of a round drum, against the zeros of Bessel functions. Writes drum.vtu and drum.png."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import jn_zeros

import patchelm as pe

drum = pe.Problem(pe.Domain(pe.Circle((0, 0), 1)), "-lap(u) = lambda*u", {"all": "u = 0"})
u = pe.solve(drum, eigenvalues=6, tol=1e-9)

zeros = np.sort(np.concatenate([jn_zeros(abs(order), 2) for order in range(-3, 4)]))[:6]
for value, zero in zip(u.eigenvalues, zeros, strict=True):
    print(f"frequency {np.sqrt(value):.10f}   Bessel zero {zero:.10f}")
np.testing.assert_allclose(u.eigenvalues, zeros**2, rtol=1e-9)

pe.write("drum.vtu", u)  # holds every mode, as u_1 to u_6
figure = Figure(figsize=(9, 5), layout="constrained")
for k, axes in enumerate(figure.subplots(2, 3).flat):
    pe.plot(u.mode(k), ax=axes)
    axes.set_title(f"lambda = {u.eigenvalues[k]:.6f}")
    axes.set_axis_off()
figure.savefig("drum.png", dpi=80)
