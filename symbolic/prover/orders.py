"""The index of a small arm with symbols in it, for each order in which its states can come to rest.

At a low price every state is served. As the price rises, the next state to rest is the one whose
gain from service reaches 0 first. The arm is indexable if no resting state then wants service.
"""

import time
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import sympy as sp
from flint import fmpq

from symbolic.families.family import Family
from symbolic.families.instances import served_again
from symbolic.formulas.arms import Arm, Tables, margins
from symbolic.formulas.arranging import neat
from symbolic.formulas.errors import InputError
from symbolic.formulas.evaluation import evaluator
from symbolic.formulas.polynomials import Field, NotRational, Ratio, factored, solved
from symbolic.formulas.symbols import Condition, Expr
from symbolic.logic.signs import Sign
from symbolic.logic.z3_judge import Point, solve
from symbolic.prover.scopes import narrowed, polynomial_scope
from symbolic.prover.search import Space, scattered_points

MAX_STATES = 40
GLANCE = 0.3  # seconds for a question whose answer only shortens the work or the output


class Order(NamedTuple):
    """Wherever `given` holds, the arm is indexable with the indices `W`."""

    given: tuple[Condition, ...]
    W: tuple[Expr, ...]


class Indices(NamedTuple):
    family: Family
    orders: tuple[Order, ...]
    verdict: str
    counterexample: Point | None
    reason: str


class _Path(NamedTuple):
    """The states that rest so far, with their indices, where the signs in `given` hold."""

    rests: dict[int, Ratio]
    given: tuple[Sign, ...]
    points: list[Point]
    doubts: tuple[Sign, ...] = ()


def _scope(arm: Arm, tables: Tables, family: Family, discount: Expr) -> Family:
    """Chances are at least 0. For the average cost none may vanish, which could split the chain."""
    rows = [row for matrix in tables.moves for row in matrix]
    if any(factored(sum(row)) != 1 for row in rows):
        raise InputError(
            "the chances from a state sum to 1 only at some values; write one as 1 − …"
        )
    chances = sorted({neat(x) for row in rows for x in row if x.free_symbols}, key=str)
    below = {sp.denom(factored(x)) for row in (*rows, *tables.costs) for x in row}
    sides = (x if evaluator(x)(dict(family.example)) > 0 else -x for x in sorted(below, key=str))
    family = narrowed(family, (), (side > 0 for side in sides))
    family = narrowed(family, (x >= 0 for x in chances))
    return narrowed(family, (), (x > 0 for x in chances if discount == 1))


class _Tree:
    def __init__(self, arm: Arm, family: Family, discount: Expr, seconds: float) -> None:
        self.arm, self.discount, self.deadline = arm, discount, time.monotonic() + seconds
        tables = arm.tables()
        self.family = _scope(arm, tables, family, discount)
        self.space, self.scope = Space(self.family), polynomial_scope(self.family)
        self.field = Field(self.family.symbols.values())
        self.tables = tables.over(self.field)
        drawn = (p for fine in (True, False) for p in scattered_points(self.space, (), 1500, fine))
        points = (dict(self.family.example), *filter(self.space.allows, drawn))
        self.points = list({tuple(sorted(p.items())): p for p in points}.values())
        self.failure: tuple[Point, str] | None = None
        self.open: list[tuple[_Path, tuple[Sign, ...]]] = []
        self.side, self.margins = cache(self._side), cache(self._margins)

    def _margins(self, served: frozenset[int]) -> tuple[Ratio, list[Ratio], list[Ratio]]:
        discount, one = self.field.of(self.discount), self.field.of(sp.S.One)
        try:
            D, f, g = margins(self.tables, set(served), discount, one)
        except ZeroDivisionError:
            raise InputError(
                f"serving the states {sorted(served)} leaves several recurrent classes, so the "
                "average cost depends on the start; give a discount, as in --discount beta"
            ) from None
        return D, [x * D for x in f], [x * D for x in g]

    def holds(self, sign: Sign, points: list[Point]) -> list[bool]:
        poly, names = self.field.of(sign.expr).top, [s.name for s in self.field.symbols]
        values = (
            poly(*(fmpq(*p.get(name, Fraction(0)).as_integer_ratio()) for name in names))
            for p in points
        )
        return [value > 0 or (value == 0 and sign.op == ">=") for value in values]

    def ask(self, signs: tuple[Sign, ...], seconds: float) -> Point | bool:
        left = self.deadline - time.monotonic()
        return solve([*self.scope, *signs], min(seconds, left)) if left > 0 else True

    def _side(self, factor: Expr) -> int:
        """1 or −1 if the polynomial has that strict sign throughout."""
        for side in (1, -1):
            if all(self.holds(Sign(side * factor, ">"), self.points[:300])):
                return side * (self.ask((Sign(-side * factor, ">="),), GLANCE) is False)
        return 0

    def sign(self, ratio: Ratio, op: str) -> Sign:
        """`ratio` > 0 or ≥ 0, as a polynomial without its factors of known sign."""
        (top, above), (bottom, below) = map(self.field.factors, (ratio.top, ratio.bottom))
        core = sp.sign(top / bottom)
        for factor, power in (*above, *below):
            core *= (self.side(factor) or factor) ** (2 - power % 2)
        return Sign(core, op)

    def given(self, path: _Path, signs: list[Sign]) -> _Path | None:
        """The path under further signs, unless they are known to be impossible."""
        if any(s.expr.is_Rational and not sp.Rel(s.expr, 0, s.op) for s in signs):
            return None
        new = [s for s in dict.fromkeys(signs) if s.expr.free_symbols and s not in path.given]
        points = path.points
        for sign in new:
            points = [p for p, inside in zip(points, self.holds(sign, points)) if inside]
        if not points:
            if (lead := self.ask((*path.given, *new), GLANCE)) is False:
                return None
            points = self.allowed(lead)
        return path._replace(given=(*path.given, *new), points=points)

    def allowed(self, lead: Point | bool) -> list[Point]:
        points = [self.space.completed(lead)] if isinstance(lead, dict) else []
        return list(filter(self.space.allows, points))

    def suspect(self, path: _Path, signs: list[Sign]) -> bool:
        """Whether the arm may fail to be indexable under `signs`. An instance is looked for."""
        if (found := self.given(path, signs)) is not None:
            self.confirm(found)
            self.open.append((found, tuple(signs)))
        return found is not None

    def confirm(self, path: _Path) -> None:
        for point in sorted(path.points, key=lambda p: len(str(p)))[:5] if not self.failure else ():
            tables, discount = self.arm.numbers(point), evaluator(self.discount)(point)
            order = list(path.rests)
            try:
                prices = []
                for count in range(len(order) + 1):
                    served = set(range(len(tables.costs[0]))) - set(order[:count])
                    _, f, g = margins(tables, served, discount, Fraction(1))
                    prices += [x / y for x, y in zip(f, g) if y]
                found = served_again(tables, discount, prices)
            except ZeroDivisionError:
                continue
            if found is not None:
                state, *at = found
                name = self.arm.labels[state] if self.arm.labels else state
                low, high = (f"{float(price):.6g}" for price in at)
                self.failure = (
                    point,
                    f"state {name} rests at the price {low} and is served at {high}",
                )
                return

    def grow(self, path: _Path) -> list[_Path]:
        served = frozenset(range(len(self.tables.costs[0]))) - set(path.rests)
        if not served:
            return [path]
        D, f, g = self.margins(served)
        self.suspect(path, [self.sign(g[q] * -1, ">=") for q in served])
        leaves, prices = [], list[Ratio]()
        for q in (q for q in sorted(served) if g[q]):
            price, work = f[q] / g[q], self.sign(g[q], ">")
            if any(not price - other for other in prices):
                continue
            prices += [price] * (work.expr == 1)
            gain = {j: (f[j] * g[q] - f[q] * g[j]) / D for j in range(len(f)) if j != q}
            # A tie goes to the lower state, if that is sure to be a candidate.
            strict = {j for j in served if j < q and self.sign(g[j], ">").expr == 1}
            first = [self.sign(gain[j], ">" if j in strict else ">=") for j in served - {q}]
            if (child := self.given(path, [work, *first])) is None:
                continue
            # A resting state stays so while service adds work there, as it does for the last one.
            risks = (
                (self.sign(gain[j], ">"), self.sign(g[j] * -1, ">")) for j in list(path.rests)[:-1]
            )
            doubts = [risk for risk, *more in risks if self.suspect(child, [risk, *more])]
            child = child._replace(rests=path.rests | {q: price}, doubts=(*path.doubts, *doubts))
            leaves += self.grow(child)
        return leaves

    def settle(self) -> None:
        """Spend the time that is left on the cases that are open."""
        for seconds in (2, 10, 600):
            for each in list(self.open) if not self.failure else ():
                path = each[0]
                if (lead := self.ask(path.given, seconds)) is False:
                    self.open.remove(each)
                self.confirm(path._replace(points=self.allowed(lead)))

    def conditions(self, path: _Path) -> tuple[Condition, ...] | None:
        doubts = (d for d in path.doubts if any(d in signs for _, signs in self.open))
        if (safe := self.given(path, [d.failures()[0] for d in doubts])) is None:
            return None
        needed = list(safe.given)
        for sign in sorted(needed, key=lambda s: -sp.count_ops(s.expr)):
            others = _Path({}, (), self.points[:300])
            rest = [s for s in needed if s != sign]
            if self.given(others, [*rest, sign.failures()[0]]) is None:
                needed = rest
        return tuple(_condition(sign) for sign in needed)


def _condition(sign: Sign) -> Condition:
    sides = Sign(sp.expand(sign.expr), sign.op).condition()
    options = [sp.Rel(neat(sign.expr), 0, sign.op), sides.func(*map(neat, sides.args))]
    return min(reversed(options), key=lambda option: sp.count_ops(option))


def indices(arm: Arm, family: Family, discount: Expr, seconds: float) -> Indices:
    if arm.last >= MAX_STATES:
        raise InputError(f"the arm has {arm.last + 1} states; use at most {MAX_STATES}, with --set")
    try:
        tree = _Tree(arm, family, discount, 0.8 * seconds)
    except NotRational as error:
        raise InputError(
            f"{str(error)[:60]} is no rational function of the parameters; hold those in it with "
            "--fix, or give its value a name of its own"
        ) from None
    leaves = tree.grow(_Path({}, (), tree.points))
    tree.settle()
    tree.deadline = time.monotonic() + 0.05 * seconds
    show = cache(lambda ratio: neat(tree.field.factored(ratio)))
    orders = tuple(
        Order(given, tuple(show(leaf.rests[q]) for q in sorted(leaf.rests)))
        for leaf in sorted(leaves, key=lambda leaf: tree.points[0] not in leaf.points[:1])
        if (given := tree.conditions(leaf)) is not None
    )
    if tree.failure:
        return Indices(tree.family, orders, "refuted", *tree.failure)
    return Indices(tree.family, orders, "undecided" if tree.open else "proved", None, "")


def stationary_laws(arm: Arm) -> list[list[Expr]]:
    """Under each threshold from −1 on. It is NaN where the chain has several."""
    moves = arm.tables().moves
    field, states = (
        Field(x for matrix in moves for row in matrix for x in row),
        range(len(moves[0])),
    )
    laws = []
    for level in range(-1, len(states)):
        flows = [[moves[q > level][q][j] - int(q == j) for q in states] for j in states[1:]]
        rows = [list(map(field.of, row)) for row in ([sp.S.One] * len(states), *flows)]
        try:
            _, (law,) = solved(rows, [field.of(sp.Integer(int(q == 0))) for q in states])
            laws.append(list(map(field.factored, law)))
        except ZeroDivisionError:
            laws.append([sp.nan] * len(states))
    return laws
