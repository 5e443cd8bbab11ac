"""The functions that a formula may call, each with its values and its derivative.

They are our own SymPy functions because SymPy's rewrite their arguments: its exp(900.0 - 1000*x) overflows where the
formula as written does not, and its powers of integers are exact at any cost.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, ClassVar

import numpy as np
import sympy
from sympy import Expr, S

from patchelm.errors import FormulaError

Rule = Callable[[Sequence[Expr], Sequence[Expr]], Expr]  # arguments and their derivatives, to the derivative
LARGEST_INTEGER_POWER = 32


class NeedsReal(FormulaError):
    """A function that has no complex form was given a complex number."""


class Call(sympy.Function):
    """A function applied to arguments. Subclasses fill in the class attributes."""

    numeric: ClassVar[Callable[..., Any]]
    rule: ClassVar[Rule]
    arity: ClassVar[tuple[int, int]]
    analytic: ClassVar[bool]  # False where it can jump, kink or branch
    switches: ClassVar[Callable[..., Sequence[Expr]] | None]  # from its arguments: what changes sign where it breaks
    is_commutative = True

    def __new__(cls, *arguments: Any, **_: Any) -> Expr:
        arguments = tuple(map(S, arguments))
        if all(map(is_constant, arguments)):
            values = [constant(argument) for argument in arguments]
            with np.errstate(all="ignore"):
                value = cls.values(*values)
            if np.isfinite(value):
                return number(value)
        return Expr.__new__(cls, *arguments)

    @classmethod
    def values(cls, *arguments: Any) -> Any:
        """The function of numbers or arrays."""
        try:
            return cls.numeric(*arguments)
        except TypeError:
            if not any(map(np.iscomplexobj, arguments)):
                raise
            raise NeedsReal(f"{cls.__name__}( ) needs a real number here. Use real( ), imag( ) or abs( ).") from None


def is_constant(expression: Expr) -> bool:
    """Whether an expression is a plain real or complex number."""
    if expression.is_Atom:
        return bool(expression.is_Number) or expression is S.ImaginaryUnit or expression is S.ComplexInfinity
    return (expression.is_Add or expression.is_Mul) and all(map(is_constant, expression.args))


def constant(expression: Expr) -> Any:
    """A plain number as a NumPy scalar."""
    if expression.is_Number:
        try:
            return np.float64(expression)
        except OverflowError:
            return np.float64(np.inf)
    return np.float64(np.nan) if expression is S.ComplexInfinity else np.complex128(complex(expression))


def number(value: Any) -> Expr:
    """A Python or NumPy number as a SymPy one; small whole numbers stay exact."""
    value = complex(value)
    if value.imag:
        return number(value.real) + number(value.imag) * S.ImaginaryUnit
    whole = abs(value.real) < 1e9 and value.real.is_integer()
    return sympy.Integer(int(value.real)) if whole else sympy.Float(value.real)


def define(
    name: str,
    numeric: Callable[..., Any],
    rule: Rule,
    arity: tuple[int, int] = (1, 1),
    *,
    analytic: bool = True,
    switches: Callable[..., Sequence[Expr]] | None = None,
) -> type[Call]:
    """A new function."""
    members = {"numeric": staticmethod(numeric), "rule": staticmethod(rule), "arity": arity}
    members |= {"analytic": analytic and not switches, "switches": switches and staticmethod(switches)}
    return type(name, (Call,), members)


def call(name: str, *arguments: Any) -> Expr:
    """The library's function `name`, applied."""
    return (FUNCTIONS.get(name) or INTERNAL[name])(*arguments)


def power(base: Expr, exponent: Expr) -> Expr:
    """base^exponent. Only small whole powers are left to SymPy."""
    if exponent.is_Integer and abs(exponent) <= LARGEST_INTEGER_POWER and not is_constant(base):
        factor, rest = base.as_coeff_Mul()
        return call("power", factor, exponent) * rest**exponent
    return call("power", base, exponent)


def _chain(slope: Callable[[Expr], Expr]) -> Rule:
    return lambda arguments, slopes: slope(arguments[0]) * slopes[0]


def _linear(name: str) -> Rule:
    return lambda _, slopes: call(name, slopes[0])


def _flat(arguments: Sequence[Expr], slopes: Sequence[Expr]) -> Expr:
    return S.Zero


def _power_rule(arguments: Sequence[Expr], slopes: Sequence[Expr]) -> Expr:
    (base, exponent), result = arguments, S.Zero
    if slopes[0] != 0:
        result += exponent * power(base, exponent - 1) * slopes[0]
    if slopes[1] != 0:
        result += call("log", base) * power(base, exponent) * slopes[1]
    return result


def _select(*values: Any) -> Any:
    """The value after the first condition that holds, among condition, value, condition, value, ..."""
    result: Any = np.nan
    for condition, value in reversed(list(zip(values[::2], values[1::2], strict=True))):
        result = np.where(condition != 0, value, result)
    return result


def _select_rule(arguments: Sequence[Expr], slopes: Sequence[Expr]) -> Expr:
    if all(slope == 0 for slope in slopes[1::2]):
        return S.Zero
    return call("select", *(item for pair in zip(arguments[::2], slopes[1::2], strict=True) for item in pair))


def _extreme(name: str, pick: Callable[..., Any]) -> type[Call]:
    def rule(arguments: Sequence[Expr], slopes: Sequence[Expr]) -> Expr:
        best = call(name, *arguments)
        pairs = zip(arguments, slopes, strict=True)
        return call("select", *(item for value, slope in pairs for item in (call("=", value, best), slope)))

    def switches(*arguments: Expr) -> list[Expr]:
        return [a - b for k, a in enumerate(arguments) for b in arguments[:k]]

    return define(name, lambda *values: reduce(pick, values), rule, (2, 16), switches=switches)


def _special(name: str) -> Callable[..., Any]:
    def numeric(*values: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*values)

    return numeric


def _bessel(name: str, scipy_name: str, below: int, above: int) -> type[Call]:
    def rule(arguments: Sequence[Expr], slopes: Sequence[Expr]) -> Expr:
        order, z = arguments
        if slopes[0] != 0:
            return S.NaN
        return (below * call(name, order - 1, z) + above * call(name, order + 1, z)) * slopes[1] / 2

    return define(name, _special(scipy_name), rule, (2, 2))


def _test(name: str, test: Callable[..., Any], arity: tuple[int, int], *, compares: bool) -> type[Call]:
    switches = (lambda a, b: [a - b]) if compares else (lambda *_: [])
    return define(name, lambda *values: 1.0 * test(*values), _flat, arity, switches=switches)


_ENTIRE: dict[str, tuple[Callable[..., Any], Callable[[Expr], Expr]]] = {
    "sin": (np.sin, lambda a: call("cos", a)),
    "cos": (np.cos, lambda a: -call("sin", a)),
    "tan": (np.tan, lambda a: 1 + call("tan", a) ** 2),
    "exp": (np.exp, lambda a: call("exp", a)),
    "sinh": (np.sinh, lambda a: call("cosh", a)),
    "cosh": (np.cosh, lambda a: call("sinh", a)),
    "tanh": (np.tanh, lambda a: call("sech", a) ** 2),
    "sech": (lambda a: 1 / np.cosh(a), lambda a: -call("sech", a) * call("tanh", a)),
    "asinh": (np.arcsinh, lambda a: 1 / call("sqrt", a**2 + 1)),
    "erf": (_special("erf"), lambda a: 2 / math.sqrt(math.pi) * call("exp", -(a**2))),
    "erfc": (_special("erfc"), lambda a: -2 / math.sqrt(math.pi) * call("exp", -(a**2))),
}
_BRANCHED: dict[str, tuple[Callable[..., Any], Callable[[Expr], Expr]]] = {
    "sqrt": (np.sqrt, lambda a: 1 / (2 * call("sqrt", a))),
    "cbrt": (np.cbrt, lambda a: 1 / (3 * call("cbrt", a) ** 2)),
    "log": (np.log, lambda a: 1 / a),
    "log10": (np.log10, lambda a: 1 / (math.log(10) * a)),
    "log2": (np.log2, lambda a: 1 / (math.log(2) * a)),
    "asin": (np.arcsin, lambda a: 1 / call("sqrt", 1 - a**2)),
    "acos": (np.arccos, lambda a: -1 / call("sqrt", 1 - a**2)),
    "atan": (np.arctan, lambda a: 1 / (1 + a**2)),
    "acosh": (np.arccosh, lambda a: 1 / call("sqrt", a**2 - 1)),
    "atanh": (np.arctanh, lambda a: 1 / (1 - a**2)),
}

FUNCTIONS: dict[str, type[Call]] = {
    function.__name__: function
    for function in [
        *(define(name, numeric, _chain(slope)) for name, (numeric, slope) in _ENTIRE.items()),
        *(define(name, numeric, _chain(slope), analytic=False) for name, (numeric, slope) in _BRANCHED.items()),
        define("real", np.real, _linear("real")),
        define("imag", np.imag, _linear("imag")),
        define("conj", np.conj, _linear("conj")),
        define(
            "abs", np.abs, lambda a, d: call("real", call("conj", call("sign", a[0])) * d[0]), switches=lambda a: [a]
        ),
        define("sign", np.sign, _flat, switches=lambda a: [a]),
        define("step", lambda a: (1 + np.sign(a)) / 2, _flat, switches=lambda a: [a]),
        define("floor", np.floor, _flat, switches=lambda a: [call("sin", math.pi * a)]),
        define("ceil", np.ceil, _flat, switches=lambda a: [call("sin", math.pi * a)]),
        define(
            "mod",
            np.mod,
            lambda a, d: d[0] - call("floor", a[0] / a[1]) * d[1],
            (2, 2),
            switches=lambda a, b: [call("sin", math.pi * a / b)],
        ),
        define(
            "atan2",
            np.arctan2,
            lambda a, d: (a[1] * d[0] - a[0] * d[1]) / (a[0] ** 2 + a[1] ** 2),
            (2, 2),
            analytic=False,
        ),
        define("arg", np.angle, lambda a, d: call("imag", d[0] / a[0]), analytic=False),
        define("hypot", np.hypot, lambda a, d: (a[0] * d[0] + a[1] * d[1]) / call("hypot", *a), (2, 2), analytic=False),
        _extreme("min", np.minimum),
        _extreme("max", np.maximum),
        _bessel("besselj", "jv", 1, -1),
        _bessel("bessely", "yv", 1, -1),
        _bessel("besseli", "iv", 1, 1),
        _bessel("besselk", "kv", -1, -1),
        _bessel("hankel1", "hankel1", 1, -1),
        _bessel("hankel2", "hankel2", 1, -1),
    ]
}
FUNCTIONS |= {f"arc{name}": FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")}
FUNCTIONS |= {"ln": FUNCTIONS["log"], "heaviside": FUNCTIONS["step"]}

_MANY = (1, 1 << 30)
_COMPARE = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "=": np.equal}
INTERNAL: dict[str, type[Call]] = {
    function.__name__: function
    for function in [
        define("power", np.power, _power_rule, (2, 2), analytic=False),
        define("select", _select, _select_rule, _MANY, switches=lambda *_: []),
        *(_test(name, test, (2, 2), compares=True) for name, test in (_COMPARE | {"!=": np.not_equal}).items()),
        _test("and", lambda *values: reduce(np.logical_and, values), _MANY, compares=False),
        _test("or", lambda *values: reduce(np.logical_or, values), _MANY, compares=False),
        _test("not", np.logical_not, (1, 1), compares=False),
    ]
}
