"""The quantities of the paper's queue, in which claims about it are written."""

from typing import Any

import sympy as sp

from symbolic.families.letters import L, i, n, q
from symbolic.families.queue_forms import closed_forms
from symbolic.formulas.symbols import Condition, Expr, Named, between


class _Derived(Named):
    def domain(self) -> tuple[Condition, ...]:
        return between(-1, self.args[0], L)

    def definition(self) -> Expr:
        form = getattr(closed_forms(q, "uniform"), type(self).__name__)
        values = dict(zip((n, i), self.args))
        # Piecewise can reorder a condition such as L > R − L without end, so all goes to one side.
        tests = {
            test: test.func(sp.expand((test.lhs - test.rhs).xreplace(values)), 0)
            for test in form.atoms(sp.Rel)
        }
        return form.xreplace(tests | values)


class u(_Derived):
    """u(n, i): the stationary probability of i packets under the threshold n."""

    nargs = 2

    def domain(self) -> tuple[Condition, ...]:
        return super().domain() + between(0, self.args[1], L)

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        threshold, state = map(printer._print, self.args)
        return _raised(rf"u^{{{threshold}}}\left({state}\right)", exp)


class cost(_Derived):
    """cost(n) = a_n: the mean cost under the threshold n."""

    nargs = 1

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return _raised(f"a_{{{printer._print(self.args[0])}}}", exp)


class idle(_Derived):
    """idle(n) = b_n: the share of slots at rest under the threshold n."""

    nargs = 1

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return _raised(f"b_{{{printer._print(self.args[0])}}}", exp)


class W(_Derived):
    """W(n) = (a_n − a_{n−1}) / (b_n − b_{n−1}): the index of n packets."""

    nargs = 1

    def domain(self) -> tuple[Condition, ...]:
        return between(0, self.args[0], L)


def _raised(text: str, exponent: str | None) -> str:
    return text if exponent is None else rf"\left({text}\right)^{{{exponent}}}"
