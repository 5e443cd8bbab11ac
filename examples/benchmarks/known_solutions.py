"""Problems whose solutions are known in closed form or by series, for `tolerance.py`.

No problem is given `exact`, and no layout is graded or cut toward a difficulty: the solver has to find it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import sympy

import patchelm as pe


@dataclass
class Known:
    problem: pe.Problem
    true: str | Callable  # a formula or a function of the coordinates
    singular: Sequence = ()  # the points where the solution is not smooth
    peaks: Sequence = ()  # the centres of features so narrow that random points could miss them

    def values(self, points: np.ndarray) -> np.ndarray:
        """The true solution at points (n, d). A formula is read by SymPy, not by patchelm."""
        if callable(self.true):
            return self.true(*points.T)
        return sympy.lambdify(list("xyz"[: points.shape[1]]), sympy.sympify(self.true), ["scipy", "numpy"])(*points.T)


CASES: dict[str, tuple[str, Callable[[], Known]]] = {}  # name: (kind, builder)


def case(kind: str, **variants: float) -> Callable:
    """Register a builder under its own name, or once for each named argument."""

    def register(build: Callable) -> Callable:
        builders = {name: partial(build, value) for name, value in variants.items()} or {build.__name__: build}
        CASES.update({name: (kind, builder) for name, builder in builders.items()})
        return build

    return register


def manufactured(shape, true, operator="-lap({})", conditions=None, parameters=None, **places) -> Known:
    """The source is the operator applied to `true`, which conditions may use as g."""
    equation = f"{operator.format(*'uuu')} = {operator.format(*'ggg')}"
    return posed(shape, true, equation, conditions, parameters, **places)


def posed(shape, true, equation="lap(u) = 0", conditions=None, parameters=None, **places) -> Known:
    """An equation whose boundary data are those of `true`, unless other conditions are given."""
    problem = pe.Problem(shape, equation, conditions or {"all": "u = g"}, {"g": true, **(parameters or {})})
    return Known(problem, true, **places)


def cube(dim: int = 2) -> pe.Mesh:
    return pe.box([(0, 1)] * dim)


def disc() -> pe.Domain:
    return pe.Domain([pe.Circle((0, 0), 1)])


def annulus(bore: float, centre=(0, 0)) -> pe.Domain:
    return pe.Domain([pe.Circle((0, 0), 1), pe.Circle(centre, bore)])


def rectangle(bottom: float = -1) -> pe.Polygon:
    return pe.Polygon([(-1, bottom), (1, bottom), (1, 1), (-1, 1)])


# Smooth


@case("smooth")
def interval():
    return manufactured(cube(1), "exp(sin(5*x))", "-div((1 + x^2)*grad({})) + {}")


@case("smooth")
def square():
    return posed(cube(), "sin(pi*x)*sin(pi*y)", "-lap(u) = 2*pi^2*g", {"all": "u = 0"})


@case("smooth")
def wavy_annulus():
    return manufactured(pe.ring(pe.Circle((0, 0), 0.4), pe.Polar("1 + 0.1*cos(5*theta)")), "exp(x)*cos(3*y) + x*y^2")


@case("smooth")
def variable_coefficient():
    return manufactured(disc(), "sin(2*x + y^2)", "-div((2 + sin(4*x*y))*grad({})) + exp(x)*{}")


@case("smooth")
def anisotropic():
    shape, tensor = pe.Domain([pe.Ellipse((0, 0), (2, 1), angle=20)]), {"k": [[10, 3], [3, 1]]}
    return manufactured(shape, "cos(x*y) + exp(x/2)", "-div(dot(k, grad({})))", parameters=tensor)


@case("smooth")
def neumann():
    return posed(cube(), "cos(pi*x)*cos(2*pi*y)", "-lap(u) = 5*pi^2*g", {"all": "dn(u) = 0"})


@case("smooth")
def robin():
    conditions = {"outer": "dn(u) + 3*u = dn(g) + 3*g", "holes": "dn(u) = dn(g)"}
    return posed(annulus(0.3, (0.4, 0.1)), "log((x - 0.4)^2 + (y - 0.1)^2) + exp(x)*sin(y)", conditions=conditions)


@case("smooth")
def far_from_origin():
    return posed(pe.Domain([pe.Circle((1000, -2000), 1)]), "exp(x - 1000)*cos(y + 2000)")


@case("smooth")
def tiny_hole():
    conditions = {"outer": "u = 0", "holes": "u = 1"}
    return posed(annulus(1e-4), "log(x^2 + y^2)/log(1e-8)", conditions=conditions, peaks=[(0, 0)])


@case("smooth")
def harmless_corners():
    return manufactured(l_domain(), "exp(x - y)*sin(2*x + y)")


@case("smooth")
def solid():
    return manufactured(cube(3), "exp(x*y)*sin(2*z + x)")


# Singular

R, PHI = "sqrt(x^2 + y^2)", "atan2(y - x, x + y)"  # PHI is the angle from the L-shape's line of symmetry


def l_domain() -> pe.Domain:
    rim = pe.Polyline([(0, -1), (1, -1), (1, 1), (-1, 1), (-1, 0)], name="rim")
    return pe.Domain([rim, pe.Line((0, 0), (0, -1), name="first"), pe.Line((-1, 0), (0, 0), name="second")])


def l_corner(true: str, first: str, second: str, equation: str = "lap(u) = 0") -> Known:
    return posed(l_domain(), true, equation, {"rim": "u = g", "first": first, "second": second}, singular=[(0, 0)])


@case("singular")
def l_shape():
    return l_corner(f"{R}^(2/3)*cos(2/3*{PHI})", "u = 0", "u = 0")


@case("singular")
def l_neumann():
    return l_corner(f"{R}^(2/3)*sin(2/3*{PHI})", "dn(u) = 0", "dn(u) = 0")


@case("singular")
def l_mixed():
    return l_corner(f"{R}^(1/3)*sin({PHI}/3 + pi/4)", "u = 0", "dn(u) = 0")


@case("singular")
def l_helmholtz():
    return l_corner(f"besselj(2/3, 2*{R})*cos(2/3*{PHI})", "u = 0", "u = 0", "lap(u) + 4*u = 0")


@case("singular")
def l_faint():
    """A singular part so small that it hides behind the smooth one at low degree."""
    return l_corner(f"sin(2*x)*sinh(2*y) + 1e-4*{R}^(2/3)*cos(2/3*{PHI})", "u = 0", "u = 0")


def wedge(degrees: float, rim: pe.Curve) -> Known:
    """Two straight sides from the origin to the ends of `rim`, symmetric about the x axis."""
    shape = pe.Domain([rim, pe.Polyline([rim(1.0), (0, 0), rim(0.0)], name="sides")])
    true = f"{R}^(180/{degrees})*cos(180/{degrees}*atan2(y, x))"
    return posed(shape, true, conditions={"sides": "u = 0", "rest": "u = g"}, singular=[(0, 0)])


@case("singular", sector_135=135, sector_190=190, sector_240=240, sector_350=350)
def sector(degrees):
    return wedge(degrees, pe.Arc((0, 0), 1, (-degrees / 2, degrees / 2)))


@case("singular", notch_300=300, notch_330=330)
def notch(degrees):
    gap = np.tan(np.radians(180 - degrees / 2))
    return wedge(degrees, pe.Polyline([(-1, -gap), (-1, -1), (1, -1), (1, 1), (-1, 1), (-1, gap)]))


RHO, THETA = "sqrt((x - 0.3)^2 + y^2)", "(pi/2 - atan2(x - 0.3, y))"  # polar coordinates about (0.3, 0)


def mid_side(true: str, conditions: dict, boundaries: dict | None = None) -> Known:
    shape = pe.Domain([rectangle(0)], boundaries=boundaries or {"floor": "y < 1e-12"})
    return posed(shape, true, conditions=conditions | {"rest": "u = g"}, singular=[(0.3, 0)])


@case("singular")
def change_of_condition():
    parts = {"held": "y < 1e-12 and x > 0.3", "free": "y < 1e-12 and x < 0.3"}
    return mid_side(f"sqrt({RHO})*sin({THETA}/2)", {"held": "u = 0", "free": "dn(u) = 0"}, parts)


@case("singular")
def jump_mid_side():
    return mid_side(f"{THETA}/pi", {"floor": "u = step(0.3 - x)"})


@case("singular")
def kink_mid_side():
    return mid_side(f"x - 0.3 - 2/pi*(y*log({RHO}) + (x - 0.3)*{THETA})", {"floor": "u = abs(x - 0.3)"})


@case("singular")
def flux_jump_mid_side():
    return mid_side(f"(x - 0.3)*log({RHO}) - y*{THETA}", {"floor": "dn(u) = pi*step(0.3 - x)"})


@case("singular")
def jumps_on_circle():
    true, ends = "1/2 + atan2(2*(0.8*y - 0.6*x), 1 - x^2 - y^2)/pi", [(0.8, 0.6), (-0.8, -0.6)]
    return posed(disc(), true, conditions={"all": "u = step(0.8*y - 0.6*x)"}, singular=ends)


@case("singular")
def jumps_at_corners():
    def true(x, y):  # the solution in a half strip, and its images
        depths = [(sign, 2 * m + 1 - sign * y) for m in range(8) for sign in (1, -1)]
        return sum(sign * 2 / np.pi * np.arctan2(np.sin(np.pi * x), np.sinh(np.pi * d)) for sign, d in depths)

    return Known(pe.Problem(cube(), "lap(u) = 0", {"ymax": "u = 1", "rest": "u = 0"}), true, [(0, 1), (1, 1)])


@case("singular")
def slope_clash_at_corner():
    conditions = {"ymin": "u = 0", "xmin": "dn(u) = -pi/2", "rest": "u = g"}
    return posed(cube(), f"y*log({R}) + x*atan2(y, x)", conditions=conditions, singular=[(0, 0)])


@case("singular")
def torsion():
    """Each corner has a term r^2 log r."""

    def true(x, y):  # by symmetry, sum along the axis where the terms fall faster
        x, y = np.maximum(abs(x), abs(y)), np.minimum(abs(x), abs(y))
        u = (1 - x**2) / 2
        for w in np.arange(1, 8000, 2).reshape(-1, 40, 1) * np.pi / 2:
            on = w[0] * (1 - y) < 36
            ratio = (np.exp(w * (y[on] - 1)) + np.exp(-w * (y[on] + 1))) / (1 + np.exp(-2 * w))
            u[on] -= (2 * np.sin(w * (1 - x[on])) * ratio / w**3).sum(axis=0)
        return u

    problem = pe.Problem(pe.Domain([rectangle()]), "-lap(u) = 1", {"all": "u = 0"})
    return Known(problem, true, [(-1, -1), (1, -1), (1, 1), (-1, 1)])


@case("singular")
def checkerboard():
    """Kellogg's solution at a contrast of 5, where the exponent is 0.535."""
    power = 4 / np.pi * np.arctan(5**-0.5)

    def true(x, y):
        quadrant, angle = np.divmod(np.arctan2(y, x), np.pi / 2)
        even, odd = np.cos(power * (angle - np.pi / 4)), 5**0.5 * np.sin(power * (angle - np.pi / 4))
        return np.hypot(x, y) ** power * np.choose(quadrant.astype(int) % 4, [even, -odd, -even, odd])

    cross = [pe.Line((0, 0), end) for end in [(1, 0), (0, 1), (-1, 0), (0, -1)]]
    regions = {"a": (0.5, 0.5), "b": (-0.5, 0.5), "c": (-0.5, -0.5), "d": (0.5, -0.5)}
    shape, k = pe.Domain([rectangle(), *cross], regions=regions), {"a": 5, "b": 1, "c": 5, "d": 1}
    return posed(shape, true, "div(k*grad(u)) = 0", parameters={"k": k}, singular=[(0, 0)])


@case("singular")
def inner_root():
    square = "((x - 0.3)^2 + (y - 0.6)^2)"
    return posed(cube(), f"{square}^0.25", f"lap(u) = 0.25*{square}^(-0.75)", singular=[(0.3, 0.6)])


@case("singular")
def end_power():
    problem = pe.Problem(cube(1), "lap(u) = 0.75/sqrt(x)", {"xmin": "u = 0", "xmax": "u = 1"})
    return Known(problem, lambda x: abs(x) ** 1.5, [(0,)])


# Layered


@case("layered")
def reaction_1d():
    return posed(cube(1), "1 - exp(-10000*x) - exp(10000*(x - 1))", "-1e-8*lap(u) + u = 1", {"all": "u = 0"})


@case("layered")
def advection_1d():
    return posed(cube(1), "x - exp(10000*(x - 1))", "-1e-4*lap(u) + dx(u) = 1", {"all": "u = 0"})


@case("layered")
def reaction_2d():
    return posed(cube(), "exp(-1000*x) + exp(-1000*y)", "-1e-6*lap(u) + u = 0")


@case("layered")
def reaction_disc():
    return posed(disc(), f"besseli(0, 100*{R})/besseli(0, 100.0)", "-1e-4*lap(u) + u = 0", {"all": "u = 1"})


@case("layered", advection_2d=100, advection_2d_thin=1000)
def advection(speed):
    true = f"(1 - exp({speed}*(x - 1)))*(1 - exp({speed}*(y - 1)))"
    return posed(cube(), true, f"-lap(u)/{speed} + dx(u) + dy(u) = 0")


@case("layered")
def front_1d():
    return manufactured(cube(1), "tanh(500*(x - 0.37))", peaks=[(0.37,)])


@case("layered")
def front_2d():
    return manufactured(cube(), "tanh(25*(x + 0.5*y - 0.7))")


@case("layered", peak=1000, narrow_peak=100_000)
def peak(sharpness):
    true = f"exp(-{sharpness}*((x - 0.51)^2 + (y - 0.117)^2)) + x*y"
    return manufactured(cube(), true, peaks=[(0.51, 0.117)])


@case("layered", stiff_inclusion=1e6, soft_inclusion=1e-6)
def inclusion(k):
    def true(x, y):
        return x * (1 + (1 - k) / (1 + k) * 0.25 / np.maximum(x**2 + y**2, 0.25))

    shape = pe.Domain([rectangle(), pe.Circle((0, 0), 0.5)], regions={"core": (0, 0), "matrix": (0.9, 0.9)})
    return posed(shape, true, "div(k*grad(u)) = 0", parameters={"k": {"core": k, "matrix": 1}})


@case("layered")
def source_just_outside():
    return posed(cube(), "log((x - 0.4)^2 + (y + 0.001)^2)", peaks=[(0.4, 0)])


# Oscillatory


@case("oscillatory")
def waves_1d():
    return posed(cube(1), "sin(200*x)", "lap(u) + 200^2*u = 0")


@case("oscillatory")
def standing_wave():
    return posed(cube(), "sin(12*x + 16*y)", "lap(u) + 400*u = 0")


@case("oscillatory")
def drum():
    return posed(disc(), f"besselj(3, 10.5*{R})*cos(3*atan2(y, x))", "lap(u) + 10.5^2*u = 0")


@case("oscillatory")
def plane_wave():
    return posed(cube(), "exp(1j*(24*x + 32*y))", "lap(u) + 1600*u = 0", {"all": "dn(u) - 40j*u = dn(g) - 40j*g"})


@case("oscillatory")
def outgoing_wave():
    conditions = {"holes": "u = g", "outer": "dn(u) = -15*hankel1(1, 15)/hankel1(0, 15)*u"}
    return posed(annulus(0.25), f"hankel1(0, 15*{R})", "lap(u) + 225*u = 0", conditions)


@case("oscillatory")
def rippled_boundary():
    return posed(disc(), f"{R}^30*cos(30*atan2(y, x))", conditions={"all": "u = cos(30*atan2(y, x))"})


@case("oscillatory")
def chirp():
    return manufactured(cube(), "sin(40*x^2)*cos(15*y)")
