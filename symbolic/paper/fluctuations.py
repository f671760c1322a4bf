"""N users beside the fluid: the noise of one slot, and how the contraction keeps it small."""

import sympy as sp

from symbolic.families.letters import L, i, j, k, rho
from symbolic.formulas.symbols import Expr, eq, named
from symbolic.logic import chance_rules, rules, sum_rules
from symbolic.logic.chance_rules import chance, deviation, exp, independent, mean, reaches
from symbolic.logic.proof import Hypothesis, Proof, Theorem
from symbolic.logic.rules import Fact, root
from symbolic.logic.sum_rules import Span, positive, total
from symbolic.paper.contraction import CONTRACTING, STRICT_TEXT, fixed, waiting
from symbolic.paper.entries import proved
from symbolic.paper.norm import distance
from symbolic.paper.setting import (
    CLASSES,
    FLUID,
    LEVELS,
    LOW_TARGET,
    LOWER,
    MANY,
    QUEUES,
    STATES,
    F,
    K,
    N,
    T,
    gamma,
    in_class,
    kappa,
    r,
    s,
    t,
    v,
    z,
)

mu = sp.Symbol("mu")
Z = named("Z", r"Z^N\!(#0)", random=True)
CROWD, CELLS = (*CONTRACTING, N >= 1), (CLASSES, LOWER)
SLOT = (*CROWD, t >= 1)
USERS_TEXT = f"{STRICT_TEXT}; every N for which αN and each γ_k·N are whole, and every start"
_SHARE, _EXPECTED = z(Z(t), k, j), z(F(Z(t - 1)), k, j)
NOISE = deviation(_SHARE, _EXPECTED)
_CELL = (*SLOT, *CLASSES.conditions, *LOWER.conditions)
USERS = Hypothesis(
    "that the N users move independently given the past, with the mean (32)",
    (Fact(_CELL, eq(independent(N, _SHARE, _EXPECTED), 1)),),
)
STOCHASTIC = (*FLUID, USERS)

spread = named(
    "spread",
    r"\sqrt{\gamma_{#0}\rho_{#0}/N}",
    lambda which: root(gamma(which) * in_class(rho, which) / N),
)
# σ/√N, where σ = L·Σ √(γ_k·ρ_k).
SIGMA = named("sigma_over_root_N", r"\frac{\sigma}{\sqrt{N}}", lambda _: total(spread(k), *CELLS))(
    0
)
ERROR = distance(Z(t), fixed)
LONG_RUN = SIGMA / (1 - kappa)


def _one_slot(proof: Proof, before: Expr, after: Expr, *using: Theorem) -> Theorem:
    """For a fluid path with F(before) = after, which is what `using` says."""
    _, triangle, coarse, *_ = proof.cite("norm")
    (shrinks,), pushed = proof.cite("contraction"), F(Z(t - 1))
    steps = triangle.at(s=Z(t), o=pushed, y=after), triangle.at(s=pushed, o=F(before), y=after)
    claim = distance(Z(t), after) <= kappa * distance(Z(t - 1), before) + total(NOISE, *CELLS)
    using = *steps, shrinks.at(s=Z(t - 1), y=before), coarse.at(s=Z(t), y=pushed), *using
    return proof.show("A slot shrinks the distance, and adds its noise", Fact(SLOT, claim), *using)


def _mean_noise(proof: Proof) -> Theorem:
    (step, likely), (_, share, _) = proof.cite("fluid-step"), proof.suppose(QUEUES)
    own, mass = gamma(k) * in_class(rho), proof.suppose(STATES)[0]
    above = Fact((*MANY, *CLASSES.conditions, *LOW_TARGET), positive(j - i) * r(s, k, j) >= 0)
    rests = proof.over(
        "What rests is 0 or more", above, LEVELS, mass, *proof.define(positive(j - i))
    )
    few = Fact(above.given, z(F(s), k, i) <= own)
    rare = proof.show(
        "So a level below L expects at most γ_k·ρ_k",
        few,
        step,
        likely,
        rests,
        *proof.define(waiting(s, k, i)),
    )
    expected = proof.on_average(
        "In every slot", Fact(_CELL, own >= _EXPECTED), rare.at(s=Z(t - 1), i=j)
    )
    square = proof.apply(
        "The variance", chance_rules.variance(_CELL, N, _SHARE, _EXPECTED), *proof.suppose(USERS)
    )
    size = proof.show("", Fact(_CELL, own / N > 0), share, likely)
    roots = proof.apply("", rules.square_root(_CELL, own / N), size), *proof.define(spread(k))
    tangent = Fact(_CELL, 2 * spread(k) * NOISE <= (_SHARE - _EXPECTED) ** 2 + spread(k) ** 2)
    jensen = proof.on_average("Jensen's inequality, by a tangent", tangent)
    small = proof.show(
        "", Fact(_CELL, mean((_SHARE - _EXPECTED) ** 2) <= spread(k) ** 2), square, expected, *roots
    )
    above_0 = proof.show("", Fact(_CELL, spread(k) > 0), *roots)
    return proof.over(
        "The mean noise of a cell",
        Fact(SLOT, mean(NOISE) <= spread(k)),
        CELLS,
        jensen,
        small,
        above_0,
    )


@proved(
    "mean-distance",
    "E‖Z^N(t) − z*‖ is at most 2κ^t + σ/((1 − κ)·√N), where σ = L·Σ √(γ_k·ρ_k)",
    Fact(SLOT, mean(ERROR) <= kappa * mean(ERROR.xreplace({t: t - 1})) + SIGMA),
    Fact((*CROWD, t >= 0), mean(ERROR) <= 2 * kappa**t + LONG_RUN),
    scope=USERS_TEXT,
    setting=STOCHASTIC,
)
def _mean_distance(proof: Proof, slot: Fact, bound: Fact) -> None:
    sure = _one_slot(proof, fixed, fixed, proof.cite("fixed-point")[0])
    step = proof.apply("Take means", chance_rules.means(*sure.fact), sure)
    noise, names = _mean_noise(proof), proof.define(SIGMA)
    recursion = proof.show("So each slot adds at most σ/√N", slot, step, noise, *names)
    sizes = proof.on_average("Noise is 0 or more", Fact(_CELL, sp.Ge(NOISE, 0, evaluate=False)))
    summed = proof.apply("", sum_rules.summation(SLOT, sizes.fact.claim, *CELLS), sizes)
    sign = proof.show("So is σ", Fact(CROWD, SIGMA >= 0), summed.at(t=1), noise.at(t=1), *names)
    start = proof.on_average(
        "No start is further than 2",
        Fact(CROWD, distance(Z(0), fixed) <= 2),
        proof.cite("norm")[3].at(s=Z(0), y=fixed),
    )
    proof.induct("Add up the slots", bound, t, 0, start, recursion, sign)


DELTA = mu * (1 - kappa) / (4 * K * L)
# 8KLT/μ · exp(−2Nδ²).
TAIL = 8 * K * L * T * exp(-2 * N * DELTA**2) / mu


def largest_distance(name: str, path: Expr, first: Expr) -> Expr:
    """The largest distance from a path over the slots `first` to t."""

    def so_far(last: Expr) -> Expr:
        now = distance(Z(t), path).xreplace({t: last})
        return sp.Piecewise((now, last <= first), (sp.Max(largest(last - 1), now), True))

    largest = named(
        name,
        rf"\max_{{{sp.latex(first)} \leq t \leq #0}} {sp.latex(distance(Z(t), path))}",
        so_far,
        random=True,
    )
    return largest


def stays_near(
    proof: Proof,
    fact: Fact,
    path: Expr,
    first: Expr,
    largest: Expr,
    follows: Theorem,
    start: Expr,
    *using: Theorem,
) -> None:
    """P(largest ≥ μ) ≤ TAIL, where `start`·κ^first ≤ μ/4 and `start` bounds the first distance."""
    base, slots = (*CROWD, mu > 0), Span(v, 1, t)
    bad = total(reaches(NOISE, DELTA), *CELLS)
    earlier = bad.xreplace({t: v})
    cell = proof.cite("norm")[4].at(s=Z(t), y=F(Z(t - 1)))
    capped = DELTA + 2 * reaches(NOISE, DELTA) >= NOISE, reaches(NOISE, DELTA) >= 0
    known = (
        cell,
        proof.cite("norm")[3].at(s=Z(t), y=F(Z(t - 1))),
        *proof.define(reaches(NOISE, DELTA)),
    )
    noise = proof.over(
        "Noise is at most δ, or 2 in a bad cell",
        Fact((*base, t >= 1), sp.And(*capped)),
        CELLS,
        *known,
    )
    step = _one_slot(proof, path.xreplace({t: t - 1}), path, follows)
    counted = (
        proof.apply("", sum_rules.no_terms(base, earlier, slots._replace(high=sp.S.Zero))),
        proof.apply("", sum_rules.last_term((*base, t >= 1), earlier, slots)),
    )
    count, given = total(earlier, slots), (*base, t >= 0)
    some = proof.induct(
        "Count the bad cells so far", Fact(given, count >= 0), t, 0, *counted, noise
    )
    held = Fact(given, distance(Z(t), path) <= start * kappa**t + mu / 4 + 2 * count)
    close = proof.induct(
        "Good slots add at most μ/4 in all",
        held,
        t,
        0,
        *using,
        *counted,
        step,
        noise,
        some.at(t=t - 1),
    )
    late = (*base, first >= 0, start * kappa**first <= mu / 4)
    small = proof.induct(
        "The start is forgotten", Fact((*late, t >= first), start * kappa**t <= mu / 4), t, first
    )
    worst = Fact((*late, t >= first), largest(t) <= mu / 2 + 2 * count)
    bounded = proof.induct(
        "So the largest distance",
        worst,
        t,
        first,
        close,
        small,
        counted[1],
        noise,
        *proof.define(largest(t)),
    )
    union = Fact(fact.given, mu * reaches(largest(T), mu) <= 4 * count.xreplace({t: T}))
    markov = proof.on_average(
        "It reaches μ only if a cell is bad",
        union,
        bounded.at(t=T),
        some.at(t=T),
        *proof.define(reaches(largest(T), mu)),
    )
    rule = chance_rules.hoeffding((*_CELL, mu > 0), N, _SHARE, _EXPECTED, DELTA)
    rare = proof.apply("Hoeffding's inequality", rule, *proof.suppose(USERS)).at(t=v)
    each = chance(NOISE, DELTA).xreplace({t: v}) <= 2 * exp(-2 * N * DELTA**2)
    summed = proof.apply(
        "The union bound", sum_rules.summation((*base, T >= 0), each, *CELLS, Span(v, 1, T)), rare
    )
    proof.show("Divide by μ", fact, markov, summed)
