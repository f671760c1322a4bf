"""Guesses at the stationary law and the bias of a threshold policy, from the shape of the moves.

Nothing here is trusted. The shape is read off one state in the middle, and the kernel then holds
the guess against the moves of every state.
"""

from typing import NamedTuple

import sympy as sp

from symbolic.families.letters import i, n
from symbolic.formulas.arms import Arm, Arrivals, target
from symbolic.formulas.arranging import neat
from symbolic.formulas.model import q
from symbolic.formulas.polynomials import factored
from symbolic.formulas.sums import summed
from symbolic.formulas.symbols import Condition, Expr, Whole, substituted

BUSY, IDLE = sp.symbols("#busy #idle")
_k = Whole("#k")
_MIDDLE, _SIZE = 1009, 2003


class Guess(NamedTuple):
    """`weight` is a multiple of u(n, i). `bias` is that of the work done from the state q, with the
    shares of slots in service and at rest left as `BUSY` and `IDLE`.

    The chances are chances where `valid` holds, and the formulas need `needs` as well.
    """

    shape: str
    weight: Expr
    bias: Expr
    bases: tuple[Expr, ...]
    valid: tuple[Condition, ...]
    needs: tuple[Condition, ...]


def _cases(*pieces: tuple[Expr, Condition]) -> Expr:
    return sp.Piecewise(*pieces, evaluate=False)


def _power(base: Expr, exponent: Expr) -> Expr:
    return base**exponent if base != 0 else _cases((1, sp.Eq(exponent, 0)), (0, True))


def _series(base: Expr, count: Expr) -> Expr:
    """1 + base + … with `count` terms, of which there is at least one if the base is 0."""
    return sp.S.One if base == 0 else count if base == 1 else (1 - base**count) / (1 - base)


def _absorbed(last: Expr, *pieces: tuple[Expr, Condition]) -> Expr:
    """If nobody is served, all end in the last state."""
    return _cases((1, sp.Eq(n, last) & sp.Eq(i, last)), (0, sp.Eq(n, last)), *pieces)


def _positive(*chances: Expr) -> tuple[Condition, ...]:
    return tuple(sp.Gt(chance, 0) for chance in chances if chance != 0)


def _apart_from_one(*bases: Expr) -> tuple[Condition, ...]:
    return tuple(sp.Ne(*sp.fraction(factored(base))) for base in bases if base not in (0, 1))


def _reset(last: Expr, wear: Expr, up: Expr, reset: Expr) -> Guess:
    onward = neat(up / (up + reset))
    above = _power(onward, i - n - 1)
    weight = _absorbed(
        last, (1 / wear, i <= n), (above / (up + reset), i < last), (above / reset, True)
    )
    bias = _cases((-(n + 1 - q) * BUSY / wear, q <= n), (0, True))
    needs = _positive(wear, up, reset)
    return Guess("steps up, and is reset by service", weight, bias, (onward,), (), needs)


def _birth_death(last: Expr, rise: Expr, fall: Expr, up: Expr, down: Expr) -> Guess:
    below, above = neat(fall / rise), neat(up / down)
    weight = _cases((_power(below, n - i) / rise, i <= n), (_power(above, i - n - 1) / down, True))
    bias = _cases(
        (-BUSY / rise * summed(_series(below, _k + 1), _k, q, n, below), q <= n),
        (IDLE / down * summed(_series(above, last - _k), _k, n + 1, q - 1, above), True),
    )
    needs = _positive(rise, fall, up, down) + _apart_from_one(below, above)
    return Guess("moves one state up or down", weight, bias, (below, above), (), needs)


def _queue(last: Expr, law: Arrivals) -> Guess:
    first, ratio, success = law
    resting, served = neat((1 - first) / ratio), neat((1 - first * (1 - success)) / ratio)
    if ratio == 1:
        resting = 1 - first
    above = first / ratio * resting ** (-n - 1) * served ** (n - i)
    full = 1 / success - summed(above, i, n + 1, last - 1, resting, served)
    weight = _absorbed(
        last, (first / ratio * resting ** (-i - 1), i <= n), (above, i < last), (full, True)
    )
    wait = resting ** (q - n) + (1 - ratio) * _series(1 / resting, n - q)
    bias = _cases((-BUSY * wait / (1 - first), q <= n), (0, True))
    valid = (sp.Le(success, 1),)
    needs = _positive(success) + ((success < 1,) if served != 1 and success != 1 else ())
    return Guess("is a queue that service empties", weight, bias, (resting, served), valid, needs)


def guess(arm: Arm) -> Guess | None:
    if arm.arrivals is not None:
        return _queue(arm.last, arm.arrivals)
    if any(isinstance(table, tuple) for table in arm.chances):
        return None
    large = {symbol: sp.Integer(_SIZE) for symbol in arm.last.free_symbols}
    shapes = [
        [
            substituted(chances, large | {q: sp.Integer(_MIDDLE), target: sp.Integer(end)})
            for end in (_MIDDLE + 1, _MIDDLE - 1, 0, _MIDDLE)
        ]
        for chances in arm.chances
    ]
    if any(x.has(sp.Piecewise, sp.Min, sp.Max) or factored(sum(s)) != 1 for s in shapes for x in s):
        return None
    (rise, fall, lapse, _), (up, down, reset, _) = ([*map(factored, s)] for s in shapes)
    if rise == 0 or lapse != 0 or (down == 0) == (reset == 0) or (reset != 0 and fall != 0):
        return None
    found = _reset(arm.last, rise, up, reset) if down == 0 else None
    found = found or _birth_death(arm.last, rise, fall, up, down)
    return found._replace(valid=tuple(sp.Ge(x, 0) for shape in shapes for x in shape))
