"""Section VII: the budget of (33), and the affine map (37) to (41) within the region of z*."""

import sympy as sp

from symbolic.families.letters import L, i, j, k, n
from symbolic.formulas.symbols import Expr, WholeParameter, between, eq, named
from symbolic.logic import sum_rules
from symbolic.logic.proof import Hypothesis, Proof, Theorem
from symbolic.logic.rules import Fact
from symbolic.logic.sum_rules import Span, positive, same, total
from symbolic.paper.entries import proved
from symbolic.paper.printed import P
from symbolic.paper.setting import (
    CELL,
    CLASS,
    CLASSES,
    LEVELS,
    MANY,
    MANY_TEXT,
    MAP,
    QUEUES,
    STATES,
    TARGET,
    F,
    K,
    alpha,
    gamma,
    h,
    in_class,
    moved,
    r,
    s,
    z,
)

m, level = WholeParameter("m"), named("l", "l_{#0}", whole=True)
inside = named("inside", r"\left[#0 \in J_{w^*}\right]")
NEAR = (*MANY, *between(1, m, K), inside(s) > 0)
REGION_TEXT = (
    f"{MANY_TEXT}; any thresholds and marginal class, with no tie at w*; every state in the region"
)
_RESTS = sp.Piecewise(
    (0, j > level(k)), (r(s, k, j), sp.Eq(k, m) & sp.Eq(j, level(k))), (z(s, k, j), True)
)
REGION = Hypothesis(
    "that in the region, class k rests up to l_k and is served above, but for the cell l_m of "
    "class m",
    (
        Fact(CLASS, sp.And(*between(0, level(k), L))),
        Fact((*NEAR, *CELL[2:]), eq(r(s, k, j), _RESTS)),
    ),
)
AFFINE = (QUEUES, STATES, MAP, REGION)

queued = named("z", "z_{#0}")
_AHEAD = named("ahead", "s_{#0}", lambda c: total(queued(j), Span(j, 1, c - 1)))
_GETS = named(
    "served", r"z_{#0}\,p_{#0}", lambda c: sp.Min(queued(c), sp.Max(0, alpha - _AHEAD(c)))
)
MASSES = Hypothesis(
    "that the cells of one strict order hold masses of 0 or more",
    (Fact((n >= 1,), queued(n) >= 0),),
)


@proved(
    "eq-33-corrected",
    "Down one strict order, the served masses add up to min(α, the mass so far)",
    Fact(
        (n >= 0, alpha >= 0),
        eq(total(_GETS(j), Span(j, 1, n)), sp.Min(alpha, total(queued(j), Span(j, 1, n)))),
    ),
    scope="any number of cells, all masses ≥ 0 and all α ≥ 0",
    setting=(MASSES,),
)
def _budget(proof: Proof, statement: Fact) -> None:
    terms = _GETS(j), queued(j)
    empty = [proof.apply("", sum_rules.no_terms((), term, Span(j, 1, sp.S.Zero))) for term in terms]
    peeled = [
        proof.apply("One more cell", sum_rules.last_term((n >= 1,), term, Span(j, 1, n)))
        for term in terms
    ]
    names = proof.define(_GETS(n), _AHEAD(n))
    proof.induct(
        "Each cell adds what it is served",
        statement,
        n,
        0,
        *empty,
        *peeled,
        *names,
        *proof.suppose(MASSES),
    )


def _q(served: bool, start: Expr, end: Expr) -> Expr:
    return P(-1 if served else L, start, end)


def _coefficient(name: str, latex: str, marginal: bool) -> Expr:
    """Of z_j in the next z_i of a class with the threshold n, as printed."""

    def printed(n: Expr, i: Expr, j: Expr) -> Expr:
        lower, higher = _q(False, j, i) - _q(False, n, i), _q(True, j, i) - _q(marginal, n, i)
        return sp.Piecewise((lower, j < n), (higher, j > n), (0, True))

    return named(name, latex, printed, transparent=True)


of_37 = _coefficient("c37", r"c^{(37)}_{#1, #2}\left(#0\right)", False)
of_38 = _coefficient("c38", r"c^{(38)}_{#1, #2}\left(#0\right)", True)


def own(coefficient: Expr, which: Expr = k, column: Expr = j) -> Expr:
    return in_class(coefficient(n, i, j), which).xreplace({n: level(which), j: column})


def _at_threshold(served: bool, which: Expr) -> Expr:
    return in_class(_q(served, n, i), which).xreplace({n: level(which)})


# In (38), every other class has w(l_h) ≤ w*. With that, its four sums over them are this one.
_PUSH = _at_threshold(False, m) - _at_threshold(True, m)
_OTHERS = (1 - same(k, m)) * positive(j - level(k)) * z(s, k, j)
_G = total((1 - same(k, m)) * gamma(k), CLASSES) * _at_threshold(False, m)
_C_M = (1 - alpha) * _at_threshold(False, m) + alpha * _at_threshold(True, m) - _G
constant = named(
    "c",
    "c^{#0}_{#1}",
    lambda which, row: sp.Piecewise(
        (_C_M, sp.Eq(which, m)), (gamma(which) * _at_threshold(False, which), True)
    ).xreplace({i: row}),
)
_OTHER, _MARGINAL = (*NEAR, *CLASSES.conditions, sp.Ne(k, m), *TARGET), (*NEAR, *TARGET)
_TERMS_37 = total(own(of_37) * z(s, k, j), LEVELS)
_TERMS_38 = total(own(of_38, m) * z(s, m, j), LEVELS) + _PUSH * total(_OTHERS, LEVELS, CLASSES)


@proved(
    "eq-37",
    "The fluid step of a class k ≠ m within the region",
    Fact(_OTHER, eq(z(F(s), k, i), _TERMS_37 + gamma(k) * _at_threshold(False, k))),
    scope=REGION_TEXT,
    setting=AFFINE,
)
def _other_class(proof: Proof, statement: Fact) -> None:
    sent = eq(moved(z(s, k, j), r(s, k, j)), (own(of_37) + _at_threshold(False, k)) * z(s, k, j))
    summed = proof.over(
        "What each cell sends",
        Fact(_OTHER, sent),
        LEVELS,
        *proof.suppose(REGION),
        *proof.define(own(of_37)),
    )
    proof.show(
        "By (36), the masses sum to the share",
        statement,
        summed,
        *proof.suppose(MAP),
        proof.suppose(STATES)[1],
    )


@proved(
    "eq-38",
    "The fluid step of the marginal class within the region",
    Fact(_MARGINAL, eq(z(F(s), m, i), _TERMS_38 + _C_M)),
    scope=REGION_TEXT,
    setting=AFFINE,
)
def _marginal_class(proof: Proof, statement: Fact) -> None:
    (_, share, budget), (levels, rests) = proof.suppose(STATES), proof.suppose(REGION)
    here, waits = z(s, m, j), r(s, m, j)
    kept = (
        own(of_38, m) * here
        + _at_threshold(False, m) * waits
        + _at_threshold(True, m) * (here - waits)
    )
    sent = Fact(_MARGINAL, eq(moved(z(s, k, j), r(s, k, j)).xreplace({k: m}), kept))
    summed = proof.over(
        "What each cell sends",
        sent,
        LEVELS,
        levels.at(k=m),
        rests.at(k=m),
        *proof.define(own(of_38, m)),
    )
    split = eq(r(s, k, j), same(k, m) * r(s, k, j) + (1 - same(k, m)) * z(s, k, j) - _OTHERS)
    cells = proof.over(
        "Other classes are served above their thresholds",
        Fact((*NEAR, *CLASSES.conditions), split),
        LEVELS,
        rests,
        *proof.define(same(k, m), positive(j - level(k))),
    )
    in_all = total(r(s, k, j), LEVELS)
    by_class = Fact(
        NEAR, eq(in_all, same(k, m) * in_all + (1 - same(k, m)) * gamma(k) - total(_OTHERS, LEVELS))
    )
    classes = proof.over(
        "So the budget fixes what rests in class m", by_class, CLASSES, cells, share
    )
    lone = [
        proof.apply("", sum_rules.lone_term(NEAR, term, CLASSES, m)) for term in (in_all, gamma(k))
    ]
    using = (
        summed,
        classes,
        *lone,
        budget,
        share.at(k=m),
        proof.suppose(QUEUES)[2],
        proof.suppose(MAP)[0].at(k=m),
    )
    proof.show("That is (38)", statement, *using)


@proved(
    "eq-39",
    "(37) with its constant named c^k",
    Fact(_OTHER, eq(z(F(s), k, i), _TERMS_37 + constant(k, i))),
    scope=REGION_TEXT,
    setting=AFFINE,
)
def _named_constant(proof: Proof, statement: Fact) -> None:
    proof.show("Name the constant", statement, *proof.cite("eq-37"), *proof.define(constant(k, i)))


@proved(
    "eq-40",
    "(38) with its constant named c^m",
    Fact(_MARGINAL, eq(z(F(s), m, i), _TERMS_38 + constant(m, i))),
    scope=REGION_TEXT,
    setting=AFFINE,
)
def _named_marginal_constant(proof: Proof, statement: Fact) -> None:
    proof.show("Name the constant", statement, *proof.cite("eq-38"), *proof.define(constant(m, i)))


def _entry(row_class: Expr, row: Expr, column_class: Expr, column: Expr) -> Expr:
    def at(expr: Expr) -> Expr:
        return expr.xreplace({k: row_class, i: row, h: column_class, j: column})

    diagonal, marginal = sp.Eq(column_class, row_class), sp.Eq(row_class, m)
    return sp.Piecewise(
        (at(own(of_38)), diagonal & marginal),
        (at(own(of_37)), diagonal),
        (at(_PUSH * positive(j - level(h))), marginal),
        (0, True),
    )


Q = named("Q", "Q^{#0, #2}_{#1, #3}", _entry)
COLUMNS = Span(h, 1, K, "k")


@proved(
    "eq-41",
    "Within the region the map is Q·z + C, where Q is read off (39) and (40) and has no "
    "z_{l_k} in it",
    Fact(
        (*NEAR, *CLASSES.conditions, *TARGET),
        eq(z(F(s), k, i), total(Q(k, i, h, j) * z(s, h, j), LEVELS, COLUMNS) + constant(k, i)),
    ),
    Fact((*CLASS, *COLUMNS.conditions, *TARGET), eq(Q(k, i, h, level(h)), 0)),
    scope=REGION_TEXT,
    setting=AFFINE,
)
def _affine(proof: Proof, step: Fact, eliminated: Fact) -> None:
    def row(
        given: tuple[Expr, ...], which: Expr, coefficient: Expr, others: Expr, equation: str
    ) -> Theorem:
        mine = own(coefficient, which) * z(s, h, j)
        split = Fact(given, eq(Q(which, i, h, j) * z(s, h, j), same(h, which) * mine + others))
        summed = proof.over(
            "A row of Q", split, (LEVELS, COLUMNS), *proof.define(Q(which, i, h, j), same(h, which))
        )
        lone = proof.apply("", sum_rules.lone_term(given, total(mine, LEVELS), COLUMNS, which))
        return proof.show(
            f"That is ({equation})",
            Fact(given, step.claim.xreplace({k: which})),
            summed,
            lone,
            *proof.cite(f"eq-{equation}"),
        )

    other, marginal = (
        row(_OTHER, k, of_37, 0, "39"),
        row(_MARGINAL, m, of_38, _PUSH * _OTHERS.xreplace({k: h}), "40"),
    )
    proof.show("Join the classes", step, other, marginal, cases=sp.Eq(k, m))
    names = Q(k, i, h, level(h)), own(of_37, k, level(k)), own(of_38, k, level(k)), positive(0)
    proof.show("The column of z_{l_k} is 0", eliminated, *proof.define(*names))
