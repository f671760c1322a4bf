"""Appendix G: a_n increases with n, by the paper's own argument."""

import sympy as sp

from symbolic.families.family import W, cost, idle
from symbolic.families.letters import C_d, L, R, a, k, n, rho, x
from symbolic.formulas.symbols import between, eq, unfolded
from symbolic.logic.proof import Proof
from symbolic.logic.rules import Fact
from symbolic.paper.entries import proved, whenever
from symbolic.paper.printed import SCOPE, SCOPE_TEXT, f, g, t, v

always = whenever()
BELOW = between(0, n, L - 1)
_SECOND = a * (-rho * sp.log(1 - rho) ** 2 * (C_d + L + R) * (1 - rho) ** x)
_BRACKET = 1 - rho * (L + R) * (1 - rho) ** L
_FLOOR = a * rho * (-1 + rho * (L + R) * (1 - rho) ** L)


@proved(
    "eq-77",
    "g(n) = a_n − a_{n−1} is concave",
    whenever(*BELOW)(eq(cost(n) - cost(n - 1), g(n))),
    always(eq(sp.diff(unfolded(g(x)), x, 2), _SECOND)),
    always(_SECOND <= 0),
)
def _concave(proof: Proof, increment: Fact, second: Fact, sign: Fact) -> None:
    proof.cite("eq-22")
    proof.show("Name the increment g", increment, unfold=True)
    proof.show("The second derivative of g is (77)", second)
    proof.show("It is never positive", sign)


@proved("eq-78", "The increment of f is v", whenever(*BELOW)(eq(f(n + 1) - f(n), v(n))))
def _increment(proof: Proof, statement: Fact) -> None:
    proof.show("With f = g − t, subtract", statement, unfold=True)


@proved("eq-79", "f(L) is at least L times the least increment", always(f(L) >= L * _FLOOR))
def _sum_of_increments(proof: Proof, statement: Fact) -> None:
    (increment,) = proof.cite("eq-78")
    start = proof.show("f starts at 0", always(eq(f(0), 0)), unfold=True)
    floor = proof.show("Bound v from below", whenever(*BELOW)(v(n) >= _FLOOR), unfold=True)
    partial = whenever(*between(0, k, L))(f(k) >= k * _FLOOR)
    added = proof.induct("Add up", partial, k, 0, start, increment.at(n=k - 1), floor.at(n=k - 1))
    proof.show("Take k = L", statement, added.at(k=L))


@proved(
    "eq-80",
    "f(L) ≥ −Lρ·f(L), so f(L) ≥ 0",
    always(eq(f(L), a * _BRACKET)),
    always(a * _BRACKET >= a * (-L * rho * _BRACKET)),
    always(f(L) >= 0),
)
def _end_of_f(proof: Proof, value: Fact, bound: Fact, sign: Fact) -> None:
    end = proof.show("The value of f at L", value, unfold=True)
    against_itself = proof.show("Put it into (79)", bound, end, *proof.cite("eq-79"))
    proof.show("A negative f(L) would contradict that", sign, end, against_itself)


@proved("eq-81", "a_n ≥ a_{n−1} for 0 ≤ n ≤ L − 1", whenever(*BELOW)(cost(n) >= cost(n - 1)))
def _below_full(proof: Proof, statement: Fact) -> None:
    increment = proof.cite("eq-77")[0]
    left = proof.show("The left end", always(eq(g(0), 0)), unfold=True)
    parts = proof.show("Split g", always(eq(g(L), t(L) + f(L))), unfold=True)
    drops = proof.show("The part with C_d", always(t(L) >= 0), unfold=True)
    right = proof.show("The right end", always(g(L) >= 0), parts, drops, proof.cite("eq-80")[2])
    between_ends = proof.concave("g is concave, so stays above 0", SCOPE, g(n), L, left, right)
    proof.show("Conclude", statement, increment, between_ends)


@proved(
    "eq-82",
    "a_L ≥ a_{L−1}",
    always(eq(cost(L) - cost(L - 1), a * C_d * (1 - (1 - rho) ** L) + a * R * _BRACKET)),
    always(cost(L) >= cost(L - 1)),
)
def _at_full(proof: Proof, value: Fact, sign: Fact) -> None:
    proof.cite("eq-23")
    end, _, positive = proof.cite("eq-80")
    difference = proof.show("Subtract (22) from (23)", value, unfold=True)
    proof.show("Both terms are at least 0, the second by (80)", sign, difference, end, positive)


@proved(
    "proposition-5",
    "The mean cost a_n increases with the threshold",
    whenever(*between(0, n, L))(cost(n) >= cost(n - 1)),
    always(eq(cost(0), cost(-1))),
    whenever(*between(1, n, L))(cost(n) > cost(n - 1)),
    scope=f"{SCOPE_TEXT}; a_n ≥ a_{{n−1}} for 0 ≤ n ≤ L, strict for n ≥ 1 but not at n = 0",
)
def _increasing(proof: Proof, weak: Fact, level: Fact, strict: Fact) -> None:
    below, top = proof.cite("eq-81")[0], proof.cite("eq-82")[1]
    name = "Appendix G: concavity and two end points give (81), and (82) is the last step"
    proof.show(name, weak, below, top, cases=n < L)
    proof.show("It is not strict at n = 0", level, unfold=True)
    slope, _, rising = proof.cite("lemma-9")
    zero = proof.show("The index starts at 0", always(eq(W(0), 0)), unfold=True)
    positive = whenever(*between(1, n, L))(W(n) > 0)
    above = proof.induct("Lemma 9 keeps it positive", positive, n, 1, zero, rising.at(n=n - 1))
    rests = whenever(*between(0, n, L))(idle(n) > idle(n - 1))
    longer = proof.show("The idle time rises", rests, unfold=True)
    proof.show("So the cost rises strictly from n = 1", strict, slope, above, longer)
