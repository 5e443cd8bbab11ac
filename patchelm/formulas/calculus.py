"""Derivatives and other walks over expressions. Each visits a shared subexpression once, which SymPy's do not."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping

from sympy import Add, Expr, Mul, S, Symbol

from patchelm.errors import FormulaError
from patchelm.formulas.library import INTERNAL, Call

MAX_FACTORS = 100_000  # that the product rule may write in one derivative


def walk(expressions: Iterable[Expr]) -> list[Expr]:
    """Every distinct subexpression, each after its own parts."""
    order: dict[Expr, None] = {}
    stack = [(expression, False) for expression in reversed(list(expressions))]
    while stack:
        expression, ready = stack.pop()
        if ready or not expression.args:
            order[expression] = None
        elif expression not in order:
            stack.append((expression, True))
            stack.extend((part, False) for part in expression.args)
    return list(order)


def symbols_in(*expressions: Expr) -> list[Symbol]:
    """The symbols that the expressions hold, in a repeatable order."""
    return [part for part in walk(expressions) if part.is_Symbol]


def differentiate(expression: Expr, slope: Callable[[Symbol], Expr]) -> Expr:
    """The chain rule, given the derivative of each symbol. A jump has derivative 0, as it does on either side."""
    found: dict[Expr, Expr] = {}
    parts = walk([expression])
    if sum(len(part.args) ** 2 for part in parts if part.is_Mul) > MAX_FACTORS:
        raise FormulaError(
            f"Written out, a derivative passes the limit of {MAX_FACTORS} factors. Use shorter products, or fewer "
            "derivatives of them."
        )
    for part in parts:
        slopes = [found[argument] for argument in part.args]
        if part.is_Symbol:
            found[part] = slope(part)
        elif all(each is S.Zero for each in slopes):
            found[part] = S.Zero
        elif part.is_Add:
            found[part] = Add(*slopes)
        elif part.is_Mul:
            terms = [Mul(*part.args[:k], d, *part.args[k + 1 :]) for k, d in enumerate(slopes) if d is not S.Zero]
            found[part] = Add(*terms)
        elif part.is_Pow:
            found[part] = part.exp * part.base ** (part.exp - 1) * slopes[0]
        else:
            found[part] = type(part).rule(part.args, slopes)
    return found[expression]


def partial(expression: Expr, symbol: Symbol) -> Expr:
    """The derivative with respect to one symbol."""
    return differentiate(expression, lambda other: S.One if other == symbol else S.Zero)


def substitute(expression: Expr, values: Mapping[Symbol, Expr]) -> Expr:
    """The expression with symbols replaced."""
    found: dict[Expr, Expr] = {}
    for part in walk([expression]):
        arguments = tuple(found[argument] for argument in part.args)
        found[part] = values.get(part, part) if arguments == part.args else part.func(*arguments)
    return found[expression]


def degree(expression: Expr, symbols: Container[Symbol]) -> int:
    """0 if the expression is free of the symbols, 1 if it is affine in them, and 2 otherwise."""
    found: dict[Expr, int] = {}
    for part in walk([expression]):
        degrees = [found[argument] for argument in part.args]
        if not degrees:
            found[part] = int(part in symbols)
        elif part.is_Add or (isinstance(part, INTERNAL["select"]) and not any(degrees[::2])):
            found[part] = max(degrees)
        else:
            found[part] = min(2, sum(degrees) if part.is_Mul else 2 * max(degrees))
    return found[expression]


def is_analytic(*expressions: Expr) -> bool:
    """Whether the expressions are free of every function that can jump, kink or branch."""
    return all(part.analytic for part in walk(expressions) if isinstance(part, Call))


def can_break(*expressions: Expr) -> bool:
    """Whether the expressions hold a function that jumps or kinks, or a Python function, which may."""
    return any(part.switches for part in walk(expressions) if isinstance(part, Call))


def switches(*expressions: Expr) -> list[Expr]:
    """Expressions that change sign where the given ones jump or kink."""
    calls = [part for part in walk(expressions) if isinstance(part, Call)]
    return list(dict.fromkeys(each for part in calls if (rule := type(part).switches) for each in rule(*part.args)))
