import math

import numpy as np
import pytest
import scipy.special

from patchelm.errors import FormulaError
from patchelm.formulas.functions import function, predicate
from patchelm.formulas.library import FUNCTIONS

X = np.linspace(0.15, 0.85, 8)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("2^-x", 2**-X),
        ("2**3**x", 2 ** (3**X)),
        ("1 - x - 2/x/4", 1 - X - 0.5 / X),
        ("exp(35j*x)", np.exp(35j * X)),
        ("exp(-1000*(x - 0.1)) + 1e-3", np.exp(-1000 * (X - 0.1)) + 1e-3),
        ("exp(1000*(x - 0.9))", np.exp(1000 * (X - 0.9))),
        ("2×x² − π", 2 * X**2 - np.pi),
        ("where(0.3 < x < 0.6 or not x < 0.8, x, -1)", np.where((X > 0.3) & (X < 0.6) | (X >= 0.8), X, -1)),
        ("dot([[1, x], [0, 2]], [x, 3])[0] + det([[x, 1], [2, 3]]) + norm([3, 4])", 7 * X + 3),
        ("besselj(1, x) + max(x, 0.5, 0.1)", scipy.special.j1(X) + np.maximum(X, 0.5)),
    ],
)
def test_values_match_numpy(text, expected):
    np.testing.assert_allclose(function(text, ["x"])(X), expected, rtol=1e-12)


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_every_derivative_matches_a_difference(name):
    first = "2" if name.startswith(("bessel", "hankel")) else "0.3 + x/7"
    inner = "x + 1" if "acosh" in name or "arccosh" in name else "0.9*x"
    f = function(f"{name}({first}, {inner})" if FUNCTIONS[name].arity[0] == 2 else f"{name}({inner})", ["x"])
    np.testing.assert_allclose(f.derivative("x")(X), (f(X + 1e-6) - f(X - 1e-6)) / 2e-6, rtol=1e-6, atol=1e-8)


def test_a_numpy_callable_has_an_exact_derivative():
    f = function(lambda x: np.sin(3 * x) ** 2 / np.sqrt(x), ["x"])
    expected = 3 * np.sin(6 * X) / np.sqrt(X) - np.sin(3 * X) ** 2 / (2 * X**1.5)
    np.testing.assert_allclose(f.derivative("x")(X), expected, rtol=1e-13)


def test_a_callable_of_numbers_has_values_but_no_derivative():
    f = function(lambda x: math.sin(x) if x > 0.5 else 0, ["x"])
    np.testing.assert_allclose(f(X), np.sin(X) * (X > 0.5))
    assert f.derivative("x") is None


def test_kinks_change_sign_at_the_break():
    (kink,) = function("1 + abs(x - 0.4)", ["x"]).kinks()
    assert kink(0.39) * kink(0.41) < 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2x", "character 2.*product with"),
        ("1 + sinn(x)", "character 5.*Did you mean 'sin'"),
        ("(x + 1", "expected '\\)'"),
        ("0,5*x", "decimals with a point"),
        ("9^9^9^9", "not a finite number"),
        ("(" * 100 + "x" + ")" * 100, "nested"),
        ("__import__('os')", "unknown function"),
        ("x.real", "has no meaning"),
        ("[x, 1]", "a scalar is needed"),
        ("[x, 1]*[1, 2]", "Use dot"),
        ("", "found the end"),
    ],
)
def test_mistakes_are_named_and_placed(text, message):
    with pytest.raises(FormulaError, match=message):
        function(text, ["x"])


def test_a_value_that_is_not_finite_gives_the_point():
    with pytest.raises(FormulaError, match=r"not finite at \(x, y\) = \(0, 2\)"):
        function("y/x")([1, 0], [3, 2])


def test_predicates():
    assert predicate("x < 0.5 and y >= 0")([0, 0, 1], [0, -1, 0]).tolist() == [True, False, False]
    with pytest.raises(FormulaError, match="must be a test"):
        predicate("x - 1")
