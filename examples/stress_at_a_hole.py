"""The stress concentration at a hole in a strip under tension, against Howland's value.

A quarter of the strip is modelled, in plane stress. Lengths are in mm, and stresses in MPa.
"""

import patchelm as pe

radius, half_width, half_length, tension = 10, 20, 100, 100

quarter = pe.Domain(
    [
        pe.Arc((0, 0), radius, (0, 90), name="hole"),
        pe.Line((radius, 0), (half_length, 0), name="axis"),
        pe.Line((half_length, 0), (half_length, half_width), name="end"),
        pe.Line((half_length, half_width), (0, half_width), name="edge"),
        pe.Line((0, half_width), (0, radius), name="neck"),
    ]
)
problem = pe.Problem(
    quarter,
    "-div(stress) = 0",
    {
        "neck": ["u[0] = 0", "flux(u)[1] = 0"],
        "axis": ["u[1] = 0", "flux(u)[0] = 0"],
        "end": "flux(u) = tension*n",
        "rest": "flux(u) = 0",
    },
    parameters={
        "E": 210e3,
        "nu": 0.3,
        "tension": tension,
        "stress": "E/(1 + nu)*(sym(grad(u)) + nu/(1 - nu)*div(u)*eye)",
        "mises": "sqrt(1.5*inner(stress, stress) - 0.5*trace(stress)^2)",
    },
    unknowns={"u": "vector"},
)
u = pe.solve(problem, tol=1e-7, report={"peak": "max(mises)", "force": "integral(stress[0, 0], neck)"})

factor = u.report["peak"] / tension
print(f"stress concentration {factor:.5f}; Howland (1930) has 4.32, from a truncated series")
print(f"force through the neck {u.report['force']:.6f}, applied {tension * half_width}")
assert abs(factor / 4.32 - 1) < 0.01
assert abs(u.report["force"] / (tension * half_width) - 1) < 1e-6

pe.write("hole.vtu", u)  # with u, stress and mises
pe.plot(u, "hole.png", field="mises")
