"""The sorts of symbol, and named quantities.

A symbol's class is its sort. None carries a SymPy assumption, so SymPy cannot use a fact that z3
was not told. Results hold `plain` symbols, so that `subs` works with names.
"""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy as sp

Expr = Any
Condition = Any


class Sorted(sp.Symbol):
    @classmethod
    def class_key(cls) -> Any:
        return sp.Symbol.class_key()  # terms go in the same order whatever their sort


class Whole(Sorted):
    """An integer."""


class Bound(Whole):
    """The variable of a sum. It is never free in a theorem, so no substitution can capture it."""


class Parameter(Sorted):
    """A number on which the named quantities depend unseen, so no step may change it."""


class WholeParameter(Whole, Parameter):
    pass


class Alias(Parameter):
    """A short name for its `meaning`."""

    meaning: Expr


def spelt_out(expr: Expr) -> Expr:
    return sp.sympify(expr.xreplace({alias: alias.meaning for alias in expr.atoms(Alias)}))


def plain(expr: Expr) -> Expr:
    """`expr` in ordinary symbols. A comparison that SymPy could settle stays a comparison."""
    if isinstance(expr, sp.Rel | sp.And):
        return expr.func(*map(plain, expr.args), evaluate=False)
    return expr.xreplace({symbol: sp.Symbol(symbol.name) for symbol in expr.atoms(Sorted)})


def eq(left: Expr, right: Expr) -> Condition:
    return sp.Eq(left, right, evaluate=False)


def between(low: Expr, value: Expr, high: Expr) -> tuple[Condition, ...]:
    return sp.Le(low, value), sp.Le(value, high)


def is_integer(expr: Expr) -> bool:
    """Whether `expr` is a polynomial in the integer symbols with integer coefficients."""
    if expr.is_Add or expr.is_Mul:
        return all(map(is_integer, expr.args))
    if expr.is_Pow:
        return bool(expr.exp.is_Integer and expr.exp >= 0 and is_integer(expr.base))
    return bool(expr.is_Integer) or isinstance(expr, Whole) or getattr(expr, "whole", False)


def variables_first(symbol: Expr) -> tuple[bool, str]:
    return isinstance(symbol, Parameter), symbol.name


class Named(sp.Function):
    """A quantity of the model, which depends on the parameters as well as on its arguments.

    A proof step treats it as an unknown number, unless the step unfolds its definition. One that is
    not `transparent` stays a name even then.
    """

    whole = False
    random = False
    transparent = True

    def domain(self) -> tuple[Condition, ...]:
        return ()

    def definition(self) -> Expr:
        raise NotImplementedError


class Binder(Named):
    """A quantity, such as a mean, that depends on all values of its argument and not on one."""

    transparent = False


def named(
    name: str, latex: str, definition: Callable[..., Expr] | None = None, **traits: bool
) -> Any:
    """A new named quantity. `latex` has #0, #1, … for the arguments."""

    def typeset(self: Named, printer: Any, exp: str | None = None) -> str:
        text = re.sub(r"#(\d)", lambda m: printer._print(self.args[int(m[1])]), latex)
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    body: dict[str, Any] = {"_latex": typeset, "transparent": False} | traits
    if definition is not None:
        body["definition"] = lambda self: sp.sympify(definition(*self.args))
    metaclass: Any = type(Named)
    return metaclass(name, (Binder if body.pop("binder", False) else Named,), body)


def is_random(expr: Expr) -> bool:
    if isinstance(expr, Binder):
        return False
    return getattr(expr, "random", False) or any(map(is_random, expr.args))


@lru_cache(maxsize=5_000)
def unfolded(expr: Expr) -> Expr:
    """`expr` with the named quantities outside any sum replaced by their definitions."""
    if isinstance(expr, Named) and expr.transparent:
        return unfolded(expr.definition())
    if isinstance(expr, sp.Sum | Binder) or not expr.has(Named):
        return expr
    return expr.func(*map(unfolded, expr.args))
