"""The cases of a formula in whole numbers, put back together with as few branches as will do."""

from collections.abc import Iterable

import sympy as sp

from symbolic.formulas.arranging import neat
from symbolic.formulas.polynomials import NotRational
from symbolic.formulas.sums import vanishes
from symbolic.formulas.symbols import Condition, Expr, variables_first
from symbolic.logic.cases import Case, split
from symbolic.logic.signs import Sign, is_linear_integer
from symbolic.logic.z3_judge import excluded

Known = tuple[Sign, ...]
_pair = sp.Function("pair")


def _leaves(known: Known, first: Expr, second: Expr) -> list[tuple[Case, Expr, Expr]]:
    cases = split(Case(known, Sign(_pair(first, second), "==")))
    return [(case, case.goal.expr.args[0], case.goal.expr.args[1]) for case in cases]


def _whole(case: Case) -> Known:
    """The conditions of a case, with its equalities put back."""
    equalities = (Sign(symbol - value, "==") for symbol, value in case.solved)
    return (*equalities, *(sign for sign in case.known if is_linear_integer(sign.expr)))


def _agree(known: Known, first: Expr, second: Expr) -> bool:
    try:
        return all(x == y or vanishes(x - y) for _, x, y in _leaves(known, first, second))
    except (NotRational, ZeroDivisionError):
        return False


def quotients(known: Known, top: Expr, bottom: Expr) -> list[tuple[Known, Expr]]:
    """The cases of top / bottom. It is NaN where the bottom vanishes."""
    return [
        (_whole(case), sp.nan if vanishes(below) else above / below)
        for case, above, below in _leaves(known, top, bottom)
    ]


def _covered(known: Known, earlier: list[Known]) -> bool:
    """Whether one of the `earlier` conditions holds wherever `known` does."""
    if excluded(known) or not earlier:
        return excluded(known)
    failures = (failure for sign in earlier[0] for failure in sign.failures())
    return all(_covered((*known, failure), earlier[1:]) for failure in failures)


def _condition(sign: Sign) -> Condition:
    """As i < L, and not L ≥ i + 1."""
    strict = sign.op == ">=" and sign.expr.as_coeff_Add()[0] < 0
    found = (Sign(sign.expr + 1, ">") if strict else sign).condition()
    first = min(found.free_symbols, key=variables_first)
    found = found if found.lhs.has(first) else found.reversed
    alone = found.rhs == 0 and found.lhs.coeff(first) == 1
    return found.func(first, found.rhs - found.lhs + first) if alone else found


def merged(scope: Known, parts: Iterable[tuple[Known, Expr]], *bases: Expr) -> Expr:
    """One formula that equals each part's where that part's conditions hold."""
    cases = [case for known, value in parts for case in quotients(known, value, sp.S.One)]
    cases.sort(key=lambda case: sum(sign.op == "==" for sign in case[0]))
    pieces: list[tuple[Known, Expr]] = [((), cases[0][1])]

    def formula() -> Expr:
        pairs = [(value, sp.And(*map(_condition, known))) for known, value in pieces]
        return sp.Piecewise(*pairs, evaluate=False) if len(pairs) > 1 else pairs[0][0]

    for known, value in cases[1:]:
        if not _agree(known, formula(), value):
            for sign in reversed(known):
                fewer = tuple(each for each in known if each != sign)
                added = ((*scope, *fewer, failure) for failure in sign.failures())
                if all(_agree((*x, *other), value, y) for x in added for other, y in cases):
                    known = fewer
            pieces.insert(0, (known, value))
    for place, (known, value) in enumerate(pieces):  # what an earlier case takes need not be said
        for sign in known:
            fewer, earlier = tuple(x for x in known if x != sign), [k for k, _ in pieces[:place]]
            if all(_covered((*scope, *fewer, failure), earlier) for failure in sign.failures()):
                known = fewer
        pieces[place] = known, neat(value, *bases)
    return formula()
