"""A claim made ready for the prover: each comparison, with the domain on which it is decided."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import sympy as sp

from symbolic.families.letters import C_d, L, R, a, i, n, rho
from symbolic.families.queue import W, cost, idle, u
from symbolic.formulas.parser import Divisor, Function, Parsed, Reader
from symbolic.formulas.symbols import Condition, Expr
from symbolic.formulas.typeset import conditions_text

STANDING = (L >= 1, sp.Lt(L, R), a > 0, C_d > 0)
NAMES = {str(symbol): symbol for symbol in (n, i, L, R, rho, C_d, a)}
FUNCTIONS = {"u": Function("n, i", u, True)} | {
    each.__name__: Function("n", each, True) for each in (cost, idle, W)
}


class Question(NamedTuple):
    """Does `claim` hold wherever `given` does? No divisor may vanish there.

    `given` is the `standing` conditions, the domains of the `calls`, and what the user `assumed`.
    """

    claim: Condition
    standing: tuple[Condition, ...]
    calls: tuple[Expr, ...]
    assumed: tuple[Condition, ...]
    divisors: tuple[Divisor, ...]
    names: list[str]
    scope: str

    @property
    def ranges(self) -> tuple[Condition, ...]:
        ranges = dict.fromkeys(c for call in self.calls for c in call.domain())
        return tuple(c for c in ranges if c is not sp.true)

    @property
    def given(self) -> tuple[Condition, ...]:
        return *self.standing, *self.ranges, *self.assumed


def questions_of(claim: Any, assume: Iterable[Any]) -> list[Question]:
    """A comparison is not narrowed by the calls of another, or `and` could hide a false one."""
    reader = Reader(NAMES, FUNCTIONS)
    claims = reader.relations("claim", claim)
    assumed = [relation for each in assume for relation in reader.relations("assume", each)]
    free = [str(s) for s in (n, i) if any(_mentions(part, s) for part in (*claims, *assumed))]
    scope = f"integers {', '.join([*free, 'L', 'R'])} with 1 <= L < R; reals a > 0 and C_d > 0"
    return [
        Question(
            each.expr,
            STANDING,
            tuple(dict.fromkeys(call for part in (each, *assumed) for call in part.calls)),
            tuple(part.expr for part in assumed),
            tuple(dict.fromkeys(d for part in (each, *assumed) for d in part.divisors)),
            ["L", "R", *free, "C_d", "a"],
            scope,
        )
        for each in claims
    ]


def _mentions(part: Parsed, symbol: Expr) -> bool:
    hidden = (x for base, guard in part.divisors for x in (base, *guard))
    return any(expr.has(symbol) for expr in (part.expr, *part.calls, *hidden))


def claim_of(questions: list[Question]) -> Condition:
    claims = [question.claim for question in questions]
    return claims[0] if len(claims) == 1 else sp.And(*claims, evaluate=False)


def domain_of(questions: list[Question]) -> str:
    first, ranges = questions[0], [conditions_text(question.ranges) for question in questions]
    if len(set(ranges)) > 1:
        ranges = [f"{text} in comparison {k}" for k, text in enumerate(ranges, 1) if text]
    assumed = [f"assuming {conditions_text(first.assumed)}"] * bool(first.assumed)
    return "; ".join(filter(None, [first.scope, *dict.fromkeys(ranges), *assumed]))
