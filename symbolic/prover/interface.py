"""`prove` and `derive`."""

from dataclasses import replace
from numbers import Real
from typing import Any

import sympy as sp

from symbolic.families.letters import C_d, L, R, a, n, p, q
from symbolic.families.queue import W
from symbolic.families.queue_forms import ARRIVALS, closed_forms
from symbolic.formulas.errors import InputError
from symbolic.formulas.parser import Reader
from symbolic.formulas.symbols import between
from symbolic.logic.step import Step
from symbolic.prover.question import Question, claim_of, domain_of, questions_of
from symbolic.prover.worker import decide_within
from symbolic.results import Decision, Derivation

TIME_LIMIT = 15.0
MAX_PENALTY_DEGREE = 8


def _decided(questions: list[Question], time_limit: Any) -> Decision:
    if not (isinstance(time_limit, Real) and 0 < float(time_limit) <= 86_400):
        raise InputError(f"time_limit: must be from 0 to 86,400 seconds, not {time_limit}")
    reason = f"No proof and no counterexample was found within {float(time_limit):g} seconds."
    late = Decision("undecided", claim_of(questions), domain_of(questions), reason=reason)
    return decide_within(questions, float(time_limit)) or late


def prove(claim: Any, assume: Any = (), *, time_limit: float = TIME_LIMIT) -> Decision:
    """Decide a claim about the paper's queue, given as text or as a SymPy relation.

    It may use u(n, i), cost(n), idle(n), W(n), and n, i, L, R, rho, C_d and a. It is decided for
    integers 1 ≤ L < R, reals a > 0 and C_d > 0, each argument within its function's domain, and
    whatever `assume` adds (one condition or a list).
    """
    conditions = assume if isinstance(assume, list | tuple | set) else [assume]
    return _decided(questions_of(claim, () if assume is None else conditions), time_limit)


def derive(
    penalty: Any = "q", arrivals: str = "uniform", *, time_limit: float = TIME_LIMIT
) -> Derivation:
    """Solve the balance equations of (1) under the threshold n, for general L.

    `penalty` is a polynomial in q (and L), to which C_d is added at a full buffer. `arrivals` is
    `uniform` on 0..R − 1, or `geometric` with p = P(no arrival).
    """
    law = str(arrivals).lower()
    if law not in ARRIVALS:
        raise InputError(f"arrivals: unknown law {arrivals!r}; use {' or '.join(ARRIVALS)}")
    holding, _, divisors = Reader({"q": q, "L": L}, {}).expression("penalty", penalty)
    if divisors or not holding.is_polynomial(q, L):
        raise InputError("penalty: must be a polynomial in q, such as q**2")
    if sp.total_degree(holding, q, L) > MAX_PENALTY_DEGREE:
        raise InputError(f"penalty: the degree must be at most {MAX_PENALTY_DEGREE}")
    forms = closed_forms(holding, law)
    if law == "uniform":
        name, given, limits = "R", (sp.Le(L, R), R >= 2), "integers 1 ≤ L ≤ R with R ≥ 2"
    else:
        name, given, limits = "p", (p > 0, p < 1), "integers L ≥ 1, and 0 < p < 1"
    limits += ", a > 0 and C_d > 0"
    rising = Question(
        claim=sp.Gt(forms.increment, 0, evaluate=False),
        calls=(),
        assumed=(),
        standing=(L >= 1, *given, a > 0, C_d > 0, *between(0, n, L - 1)),
        divisors=(),
        names=["L", name, "n", "C_d", "a"],
        scope=f"{limits}; 0 ≤ n < L",
    )
    decision = _decided([rising], time_limit)
    return Derivation(
        u=forms.u,
        cost=forms.cost,
        idle=forms.idle,
        W=forms.W,
        increasing=decision.verdict == "proved",
        monotonicity=replace(decision, claim=W(n + 1) - W(n) > 0),
        penalty=holding,
        arrivals=law,
        scope=f"{limits}; thresholds −1 ≤ n ≤ L (n ≥ 0 in W) and states 0 ≤ i ≤ L",
        steps=tuple(Step(*line) for line in forms.working),
    )
