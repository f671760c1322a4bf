"""The rules about matrices: eigenvalues from triangular form, and a unique stationary law."""

from collections.abc import Callable

import sympy as sp

from symbolic.formulas.symbols import Bound, Expr, Whole, between, eq, named
from symbolic.logic.rules import Fact, Inference
from symbolic.logic.sum_rules import Given, Span, total

Entry = Callable[..., Expr]

_eigenvalue = named("eigenvalue", r"\lambda_{#1}\left(#0\right)", binder=True)
_of_blocks = named("eigenvalue", r"\lambda_{#1, #2}\left(#0\right)", binder=True)
i, j, k, h = sp.symbols("i j k h", cls=Whole)


def eigenvalue(entry: Entry, place: Expr) -> Expr:
    """The list of the eigenvalues of a matrix, with repeats, in the order of its rows."""
    return _eigenvalue(entry(Bound("i"), Bound("j")), place)


def block_eigenvalue(entry: Entry, block: Expr, place: Expr) -> Expr:
    """The same for a map of vectors with a constant sum in each block, one fewer for each."""
    return _of_blocks(entry(*map(Bound, "kihj")), block, place)


def _free_of(given: Given, *symbols: Expr) -> None:
    if any(condition.has(*symbols) for condition in given):
        raise ValueError("a condition speaks of a row or a column")


def triangular(given: Given, entry: Entry, last: Expr, upper: bool) -> Inference:
    """For a matrix entry(row, column), with both from 0 to `last`."""
    _free_of(given, i, j)
    row = (*given, *between(0, i, last))
    zero = Fact((*row, *between(0, j, last), i > j if upper else i < j), eq(entry(i, j), 0))
    return Inference("triangular", [zero], Fact(row, eq(eigenvalue(entry, i), entry(i, i))))


def diagonal_block(entry: Entry, last: Expr) -> Entry:
    """Block k with its last coordinate eliminated: one more at a place is one fewer at `last`."""
    return lambda row, column: entry(k, row, k, column) - entry(k, row, k, last)


def block_triangular(given: Given, entry: Entry, blocks: Expr, last: Expr, lone: Expr) -> Inference:
    """For entry(block, row, block, column), where only the block `lone` feels the others."""
    _free_of((*given, eq(lone, 0)), i, j, k, h)
    row = (*given, *between(1, k, blocks))
    apart = (*row, *between(1, h, blocks), *between(0, i, last), *between(0, j, last))
    zero = Fact((*apart, sp.Ne(k, lone), sp.Ne(h, k)), eq(entry(k, i, h, j), 0))
    equal = eq(block_eigenvalue(entry, k, i), eigenvalue(diagonal_block(entry, last), i))
    return Inference("triangular", [zero], Fact((*row, *between(0, i, last - 1)), equal))


def stationary(given: Given, moves: Entry, law: Entry, last: Expr) -> list[Fact]:
    """That a law is balanced, and that it sums to 1."""
    states = Span(j, 0, last)
    balanced = eq(total(moves(j, i) * law(j), states), law(i))
    return [
        Fact((*given, *between(0, i, last)), balanced),
        Fact(given, eq(total(law(j), states), 1)),
    ]


def uniqueness(
    given: Given, moves: Entry, laws: tuple[Entry, Entry], last: Expr, via: Expr, goal: Expr
) -> Inference:
    """Each state j moves to `via`, which may depend on j, and from there to `goal`."""
    _free_of((*given, eq(goal, 0)), i, j)
    start = (*given, *between(0, j, last))
    premises = [
        Fact((*start, *between(0, i, last)), moves(j, i) >= 0),
        Fact(start, eq(total(moves(j, i), Span(i, 0, last)), 1)),
        Fact(start, sp.And(moves(j, via) > 0, moves(via, goal) > 0)),
        *(fact for law in laws for fact in stationary(given, moves, law, last)),
    ]
    inside = Fact(start, sp.And(*between(0, via, last), *between(0, goal, last)))
    equal = Fact((*given, *between(0, i, last)), eq(laws[0](i), laws[1](i)))
    return Inference("uniqueness", premises, equal, (inside,))
