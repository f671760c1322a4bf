"""The paper's formulas as printed. They are checked, and nothing is derived from them."""

import sympy as sp

from symbolic.families.family import cost, idle
from symbolic.families.letters import C_d, L, R, a, rho
from symbolic.formulas.symbols import Expr, Named, between

# The paper asks R > L. Everything proved here holds for R = L as well.
SCOPE = (L >= 1, sp.Le(L, R), R >= 2, a > 0, C_d > 0)
SCOPE_TEXT = "all integers 1 ≤ L ≤ R with R ≥ 2, and all reals a > 0 and C_d > 0"


def penalty(level: Expr) -> Expr:
    """(2)."""
    return sp.Piecewise((level, level < L), (L + C_d, True))


def arrival(count: Expr) -> Expr:
    """π of (14)."""
    return sp.Piecewise((rho, sp.And(*between(0, count, R - 1))), (0, True))


class P(Named):
    """P(n, j, i) = p_n(j, i) of (15) to (18)."""

    def domain(self) -> tuple[Expr, ...]:
        return between(0, self.args[1], L) + between(0, self.args[2], L)

    def definition(self) -> Expr:
        n, j, i = self.args
        return sp.Piecewise(
            (arrival(i - j), (i < L) & (j <= n)),
            (arrival(i), i < L),
            ((R - L + j) * rho, j <= n),
            ((R - L) * rho, True),
        )

    def _latex(self, printer: Expr) -> str:
        n, j, i = map(printer._print, self.args)
        return rf"p_{{{n}}}\left({j}, {i}\right)"


def stationary(n: Expr, i: Expr) -> Expr:
    """(19)."""
    return sp.Piecewise(
        (rho * (1 - rho) ** (n - i), i <= n),
        (rho, i <= L - 1),
        ((1 - rho) ** (n + 1) - (L - n - 1) * rho, True),
    )


def mean_cost(n: Expr) -> Expr:
    """(22)."""
    return a * (
        (L + R + C_d) * (1 - rho) ** (n + 1)
        + n
        - R
        + 1
        - (L - n - 1) * rho * C_d
        + (L - 1 - n) * (n - L) / (2 * R)
    )


def idle_time(n: Expr) -> Expr:
    """(24)."""
    return 1 - (1 - rho) ** (n + 1)


def index(n: Expr) -> Expr:
    """Theorem 2."""
    top = rho * (L - n) - rho * (L + R + C_d) * (1 - rho) ** n + 1 + rho * C_d
    return a * top / (rho * (1 - rho) ** n)


def slope(high: Expr, low: Expr) -> Expr:
    """x_{i,j} of (27)."""
    return (cost(high) - cost(low)) / (idle(high) - idle(low))


def line(n: Expr, price: Expr) -> Expr:
    """yⁿ(W) of Definition 5."""
    return cost(n) - price * idle(n)


class g(Named):
    """Appendix G."""

    def definition(self) -> Expr:
        (n,) = self.args
        return a * rho * C_d + a * (rho * ((L - n) - (C_d + L + R) * (1 - rho) ** n) + 1)


class t(Named):
    """Appendix G: the part of g that holds C_d."""

    def definition(self) -> Expr:
        return a * rho * C_d - a * rho * (1 - rho) ** self.args[0] * C_d


class f(Named):
    """Appendix G: the rest of g."""

    def definition(self) -> Expr:
        return g(*self.args) - t(*self.args)


class v(Named):
    """(78)."""

    def definition(self) -> Expr:
        return a * rho * (-1 + rho * (L + R) * (1 - rho) ** self.args[0])
