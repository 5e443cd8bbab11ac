"""From a drawing to a temperature field: a steel flange, hot in its bore and cooled along its edge. Lengths in mm."""

from pathlib import Path

from matplotlib.figure import Figure

import patchelm as pe

mesh = pe.mesh(pe.read(Path(__file__).parents[1] / "geometries" / "flange.dxf"))
conditions = {"bore": "u = 200", "bolts": "flux(u) = 0", "edge": "flux(u) = -h*(u - 20)"}
problem = pe.Problem(mesh, "-div(k*grad(u)) = 0", conditions, {"k": 0.045, "h": 5e-4})
u = pe.solve(problem, tol=1e-8, report={"in": "integral(flux(u), bore)", "out": "integral(h*(u - 20), edge)"})
print(f"heat in {u.report['in']:.7f} W/mm, heat out {u.report['out']:.7f} W/mm")
pe.write("flange.vtu", u, fields={"heat_flux": "-k*grad(u)"})

figure = Figure(figsize=(9, 2.4), layout="constrained")
for thing, axes in zip((mesh, u), figure.subplots(1, 2), strict=True):
    pe.plot(thing, ax=axes)
    axes.set_title("")
    axes.set_axis_off()
figure.savefig("flange.png", dpi=90)
