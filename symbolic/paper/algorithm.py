"""Appendices D and F: Algorithm 1, for any sequences that meet Proposition 4's hypotheses."""

import sympy as sp

from symbolic.families.family import cost, idle
from symbolic.families.letters import L, j, k, n, w, x
from symbolic.formulas.symbols import WholeParameter, between, eq, named
from symbolic.logic.proof import Hypothesis, Proof, Theorem
from symbolic.logic.rules import Fact
from symbolic.paper.entries import proved
from symbolic.paper.printed import line

J = WholeParameter("J")
end = named("n", "n_{#0}", whole=True)
price = named("W_step", "W_{#0}")
STEP, THRESHOLD = between(0, j, J), between(-1, k, L)
_PAIR = (*between(-1, n, L), *between(n + 1, k, L))
_LATER = (*STEP, *between(end(j - 1) + 1, k, L))
SCOPE = "all real sequences a_n and b_n that meet the hypotheses of Proposition 4, and all L"

SEQUENCES = Hypothesis(
    "that b never falls, and that a rises where b does not",
    (
        Fact(_PAIR, idle(n) <= idle(k)),
        Fact(_PAIR, sp.Max(idle(k) - idle(n), cost(k) - cost(n)) > 0),
    ),
)
_STEEPER = sp.Piecewise(
    (line(k, price(j)) - line(end(j - 1), price(j)), idle(k) > idle(end(j - 1))), (1, True)
)
ALGORITHM = Hypothesis(
    "that step j of Algorithm 1 has the least slope W_j from n_{j−1}, last reached at n_j",
    (
        Fact((), eq(end(-1), -1)),
        Fact(
            STEP,
            sp.And(
                end(j - 1) >= -1, end(j - 1) < end(j), end(j) <= L, idle(end(j - 1)) < idle(end(j))
            ),
        ),
        Fact(STEP, eq(line(end(j), price(j)), line(end(j - 1), price(j)))),
        Fact(_LATER, _STEEPER >= 0),
        Fact((*STEP, *between(end(j) + 1, k, L)), _STEEPER > 0),
    ),
)
SETTING = (SEQUENCES, ALGORITHM)


@proved(
    "lemma-8",
    "The largest minimiser n_j is the first threshold with its idle time",
    Fact((*STEP, *between(-1, k, end(j) - 1)), idle(k) < idle(end(j))),
    scope=SCOPE,
    setting=SETTING,
)
def _first(proof: Proof, statement: Fact) -> None:
    (rests, dearer), (_, ends, slope, least, _) = map(proof.suppose, SETTING)
    before = Fact((*STEP, *between(-1, k, end(j - 1))), statement.claim)
    early = proof.show(
        "Up to n_{j−1}, b is lower", before, ends, rests.at(n=k, k=end(j - 1)), cases=k < end(j - 1)
    )
    between_ends = Fact((*STEP, *between(end(j - 1) + 1, k, end(j) - 1)), statement.claim)
    using = ends, slope, least, rests.at(n=k, k=end(j)), dearer.at(n=k, k=end(j))
    late = proof.show(
        "After it, the same b at a lower cost would be a smaller slope",
        between_ends,
        *using,
        cases=eq(idle(k), idle(end(j))),
    )
    proof.show("Join the two", statement, early, late, cases=k <= end(j - 1))


@proved(
    "proposition-4",
    "The class is indexable, and Algorithm 1 gives the index (26)",
    Fact(
        (*between(-1, n, L), *THRESHOLD, w < x, line(n, w) <= line(k, w), line(k, x) <= line(n, x)),
        n <= k,
    ),
    Fact((*_LATER, w < price(j)), line(k, w) > line(end(j - 1), w)),
    Fact((*STEP, *THRESHOLD), line(k, price(j)) >= line(end(j), price(j))),
    scope=SCOPE,
    note="Below W_j no threshold that rests a state above n_{j−1} is best, and at W_j the "
    "threshold n_j is. That a_n increases is not needed.",
    setting=SETTING,
)
def _algorithm(proof: Proof, indexable: Fact, below: Fact, best: Fact) -> None:
    (rests, dearer), (start, ends, slope, least, last) = map(proof.suppose, SETTING)
    proof.cite("lemma-8")
    exchange = proof.show("(68) to (70)", Fact(indexable.given, idle(n) <= idle(k)))
    proof.show(
        "So the best threshold never falls",
        indexable,
        exchange,
        rests.at(n=k, k=n),
        dearer.at(n=k, k=n),
        cases=(n <= k, eq(idle(n), idle(k))),
    )
    tie = eq(idle(k), idle(end(j - 1)))
    onward = ends, least, rests.at(n=end(j - 1)), dearer.at(n=end(j - 1))
    proof.show("Below W_j, no later threshold is as good as n_{j−1}", below, *onward, cases=tie)
    later = proof.show(
        "At W_j none is better than n_j", Fact(_LATER, best.claim), *onward, slope, cases=tie
    )
    again = between(1, j, J)
    using: tuple[Theorem, ...] = (
        ends,
        ends.at(j=j - 1),
        slope,
        slope.at(j=j - 1),
        last.at(j=j - 1, k=end(j)),
    )
    rising = proof.show("The slopes rise", Fact(again, price(j) > price(j - 1)), *using)
    before = best.claim.xreplace({j: j - 1})
    earlier = Fact((*again, *between(-1, k, end(j - 1)), before), best.claim)
    using = ends, rising, slope, rests.at(n=k, k=end(j - 1))
    kept = proof.show(
        "An earlier threshold stays beaten as the price rises",
        earlier,
        *using,
        cases=k < end(j - 1),
    )
    step = proof.show(
        "So each step keeps the invariant",
        Fact((*again, *THRESHOLD, before), best.claim),
        kept,
        later,
        cases=k <= end(j - 1),
    )
    first = best.claim.xreplace({j: 0})
    met = proof.show(
        "At the first step, n_0 ties with −1", Fact((J >= 0, eq(k, end(-1))), first), slope.at(j=0)
    )
    base = proof.show(
        "So the invariant holds",
        Fact((*THRESHOLD, J >= 0), first),
        start,
        met,
        later.at(j=0),
        cases=k <= -1,
    )
    proof.induct("n_j is best at W_j", best, j, 0, base, step)
