"""Statements that fail as printed. Each counterexample is evaluated, and has a correction."""

from collections.abc import Callable
from fractions import Fraction

import sympy as sp
from flint import fmpq, fmpq_mat

from symbolic.families.letters import n
from symbolic.formulas.evaluation import evaluator
from symbolic.paper import printed
from symbolic.paper.entries import Counterexample, declare
from symbolic.paper.instances import Optimum, Queue, System, both_sides_of_47, dot, scenario

Finder = Callable[[], Counterexample]


def refuted(
    id: str, kind: str, title: str, scope: str, correction: str, note: str
) -> Callable[[Finder], Finder]:
    return declare("refuted", id, title, scope, kind=kind, correction=correction, note=note)


def _solved(system: System) -> Optimum:
    assert system.optimum
    return system.optimum


@refuted(
    "eq-99",
    "error",
    "Every block Q_k with k ≠ m has the characteristic polynomial (−λ)^L",
    "the paper's three-class scenario",
    "eq-99-corrected",
    "It misses the eigenvalue ρ_k of a class that is never served. Proposition 9 survives.",
)
def _never_served() -> Counterexample:
    system = scenario(11, 50, 110)
    best, (rest, _) = _solved(system), system.queues[2].moves
    below = range(best.l[2])  # the coefficients of (37), where l_k = L
    block = fmpq_mat([[rest[j][i] - rest[best.l[2]][i] for j in below] for i in below])
    ((root, times),) = block.charpoly().roots()
    values = {"R_k": 110, "L": 10, "l_k": best.l[2], "eigenvalue": root, "multiplicity": times}
    return values, best.m == 2 or root == 0


@refuted(
    "eq-12",
    "slip",
    "The balance equations sum over the resting states only",
    "L = 2, R = 3 and the threshold 0",
    "eq-13",
    "A misprint: (12) lacks the terms j > n that (13) has.",
)
def _balance() -> Counterexample:
    queue = Queue(2, 3)
    left, right = queue.law(0)[0], queue.chain(0)[0][0] * queue.law(0)[0]
    return {"i": 0, "left": left, "right": right}, left == right


@refuted(
    "eq-21",
    "slip",
    "The dual problem is a minimum over the thresholds 0 to L",
    "L = 2, R = 3, C_d = 3 and a = 1, at a negative price",
    "eq-21-corrected",
    "The threshold −1 of Definition 1 must be included. That matters only at a negative price.",
)
def _thresholds_from_zero() -> Counterexample:
    queue, price = Queue(2, 3), fmpq(-1)
    least = min(queue.cost(level) + price * (1 - queue.idle(level)) for level in queue.states)
    optimal = queue.bellman(price)[0]
    return {"W": price, "minimum": least, "optimal cost": optimal}, least == optimal


@refuted(
    "eq-33",
    "edge-case",
    "The service probabilities (33) serve a share α of the users",
    "two identical classes with R = 11 and L = 10, at their optimum",
    "eq-33-corrected",
    "Cells with tied indices each take the whole remaining budget, and W(0) = 0 ties in every "
    "model with two classes. (33) is also 0/0 at an empty cell.",
)
def _ties() -> Counterexample:
    system = scenario(11, 11)
    law = _solved(scenario(11)).z[0]
    z = [[x / 2 for x in law]] * 2
    served = sum(
        min(z[k][i], max(0, system.alpha - system.mass_above(z, system.queues[k].index[i])))
        for k, i in system.cells()
    )
    return {"alpha": system.alpha, "served": served}, served == system.alpha


@refuted(
    "proposition-8-ties",
    "edge-case",
    "Proposition 8 holds when two classes have the same index at w*",
    "two identical classes with R = 11, L = 10 and α = 1/2",
    "proposition-8-corrected",
    "The classes k ≠ m are told to rest at w*, and then no m and θ can meet (30).",
)
def _tied_mixture() -> Counterexample:
    system, level = scenario(11, 11), _solved(scenario(11)).l[0]
    values = {"alpha": system.alpha, "most served at w*": system.activity([level, level - 1])}
    return values, system.optimum is not None


@refuted(
    "proposition-5-strict",
    "scope",
    "a_n increases strictly from n = 0 on",
    "L = 2, R = 3, C_d = 3 and a = 1",
    "proposition-5",
    "The paper does not claim this: Appendix G itself has g(0) = 0. Serving an empty queue "
    "changes nothing, so a_0 = a_{−1}.",
)
def _not_strict() -> Counterexample:
    queue = Queue(2, 3)
    return {"a_0": queue.cost(0), "a_-1": queue.cost(-1)}, queue.cost(0) > queue.cost(-1)


@refuted(
    "theorem-2-short-arrivals",
    "scope",
    "Theorem 2 carries over to R < L",
    "L = 4, R = 3, C_d = 1 and a = 1",
    "theorem-2",
    "The paper does not claim this, as it asks R > L. (19) and (22) fail there too.",
)
def _short_arrivals() -> Counterexample:
    point = {name: Fraction(v) for name, v in {"L": 4, "R": 3, "C_d": 1, "a": 1, "n": 1}.items()}
    formula = evaluator(printed.index(n))(point)
    index = Queue(4, 3, 1).index[1]
    return {"n": 1, "index": index, "formula": formula}, sp.Rational(str(index)) == formula


@refuted(
    "lemma-2",
    "edge-case",
    "Some neighbourhood of z* lies in its region",
    "one class with R = 11, L = 10 and α = 10/11",
    "lemma-2-corrected",
    "When the budget ends exactly at a threshold, z* is on the region's edge, and moving any mass "
    "from state 1 to state 0 leaves it.",
)
def _singular() -> Counterexample:
    system, shift = scenario(11, alpha=fmpq(10, 11)), fmpq(1, 10**30)
    best = _solved(system)
    (z,) = best.z
    room = system.mass_above(best.z, best.price) + z[best.l[0]] - system.alpha
    stays = system.in_region([[z[0] + shift, z[1] - shift, *z[2:]]])
    return {"alpha": system.alpha, "distance to the edge": room}, room > 0 or stays


@refuted(
    "lemma-4",
    "slip",
    "The state z^k = (1, 0, …, 0) is reachable from every state",
    "the paper's two-class scenario",
    "lemma-4-corrected",
    "A misprint for (γ_k, 0, …, 0): by (36), each class keeps its share.",
)
def _unit_mass() -> Counterexample:
    system = scenario(11, 110)
    mass = sum(system.step(_solved(system).z)[0])
    return {"mass of a class": mass, "printed": 1}, mass == 1


@refuted(
    "lemma-5",
    "slip",
    "z* is reachable from the empty state",
    "the paper's two-class scenario with N = 100",
    "lemma-5-corrected",
    "N·z* need not be whole, as the paper concedes after the lemma.",
)
def _off_the_lattice() -> Counterexample:
    users = 100 * _solved(scenario(11, 110)).z[0][0]
    return {"N": 100, "users in the first cell": users}, users.q == 1


@refuted(
    "eq-47",
    "slip",
    "The long-run cost per user is N·Σ a_k E[Z(∞)] d(i)",
    "two users with L = 1, R = 2 and 3, and one channel",
    "eq-47-corrected",
    "A misprint: the factor N is stray.",
)
def _stray_factor() -> Counterexample:
    left, stationary = both_sides_of_47((Queue(1, 2), Queue(1, 3)))
    return {"N": 2, "left": left, "right": 2 * stationary}, left == 2 * stationary


@refuted(
    "eq-84",
    "slip",
    "Where y^i and y^j meet, a_i − a_i = W·(b_i − b_j)",
    "L = 2, R = 3, C_d = 3, a = 1, i = 1 and j = 0",
    "lemma-1",
    "A misprint, in (83) too: the second sum is over u^j.",
)
def _repeated_index() -> Counterexample:
    queue = Queue(2, 3)
    right = queue.index[1] * (queue.idle(1) - queue.idle(0))
    return {"left": 0, "right": right}, right == 0


@refuted(
    "eq-105",
    "slip",
    "The relaxed optimum costs Σ a_k z* i per user",
    "one class with R = 11, L = 10 and α = 1/2",
    "eq-31",
    "A misprint: i stands for d(i), so the drop penalty is lost.",
)
def _lost_penalty() -> Counterexample:
    system = scenario(11)
    (queue,), (z,) = system.queues, _solved(system).z
    with_i, with_d = queue.a * dot(z, queue.states), dot(z, queue.costs)
    return {"with i": with_i, "with d(i)": with_d}, with_i == with_d
