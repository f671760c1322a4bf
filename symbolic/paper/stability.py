"""Appendix M: the eigenvalues of Q, for every number of classes, buffer and threshold.

Leaving out z_L in place of z_{l_k} is a change of coordinates within each class, and makes each
diagonal block triangular. Here n is the threshold, and entries are (row i, column j) below L.
"""

import sympy as sp

from symbolic.families.letters import L, i, j, n, rho
from symbolic.formulas.symbols import Condition, Expr, Named, between, eq
from symbolic.logic.proof import Proof
from symbolic.logic.rules import Fact
from symbolic.paper.entries import proved, whenever
from symbolic.paper.printed import P

z, s, alpha = sp.symbols("z s alpha")
SCOPE = "every number of classes, all integers 1 ≤ L ≤ R_k with R_k ≥ 2, and every threshold"
ENTRY = (*between(0, i, L - 1), *between(0, j, L - 1))


class Q_k(Named):
    """The block of a class that is not marginal: one more user at j is one fewer at L."""

    def definition(self) -> Expr:
        n, i, j = self.args
        return P(n, j, i) - P(n, L, i)


class Q_m(Named):
    """The marginal block. A user above n also takes a channel from a user at n."""

    def definition(self) -> Expr:
        n, i, j = self.args

        def column(j: Expr) -> Expr:
            return P(n, j, i) - sp.Piecewise((P(n - 1, n, i) - P(n, n, i), j > n), (0, True))

        return column(j) - column(L)


def _where(condition: Condition, value: Expr) -> Expr:
    return sp.Piecewise((value, condition), (0, True))


_SERVED = sp.Min(z, sp.Max(0, alpha - s))


@proved(
    "eq-33-corrected",
    "Down one strict order, the served masses add up to min(α, the mass so far)",
    Fact((z >= 0,), eq(sp.Min(alpha, s) + _SERVED, sp.Min(alpha, s + z))),
    scope="all masses z ≥ 0 in a cell and s ahead of it, and all α",
)
def _budget(proof: Proof, statement: Fact) -> None:
    proof.show("Serving a cell adds its share, so the sum telescopes to α", statement)


@proved(
    "eq-94",
    "Q is block triangular: only the marginal class feels the others",
    Fact((z >= 0, s + z <= alpha), eq(_SERVED, z)),
    Fact((z >= 0, s >= alpha), eq(_SERVED, 0)),
    Fact((s <= alpha, s + z >= alpha), eq(_SERVED, alpha - s)),
    scope="every number of classes, and every state in the region of z*",
)
def _blocks(proof: Proof, ahead: Fact, behind: Fact, marginal: Fact) -> None:
    proof.show("A cell of mass z, with s ahead of it, is served in full before the marginal", ahead)
    proof.show("It is not served after the marginal cell", behind)
    proof.show("Only the marginal cell's service depends on other cells", marginal)
    proof.by_rule("So (95) holds: the blocks' polynomials multiply", "triangular")


@proved(
    "eq-99-corrected",
    "A block Q_k has polynomial (−λ)^L if l_k < L, and (ρ_k − λ)^L if l_k = L",
    whenever(*between(-1, n, L - 1), *ENTRY)(eq(Q_k(n, i, j), _where((i < j) & (j <= n), -rho))),
    whenever(*ENTRY)(eq(Q_k(L, i, j), _where(j <= i, rho))),
    scope=SCOPE,
)
def _other_blocks(proof: Proof, served: Fact, never: Fact) -> None:
    proof.cite("proposition-2")
    proof.show("With z_L left out, the block is strictly upper triangular", served, unfold=True)
    proof.show("Never served, it is lower triangular with ρ on the diagonal", never, unfold=True)
    proof.by_rule("The eigenvalues are the diagonal entries", "triangular")


@proved(
    "eq-101",
    "The marginal block has polynomial (−λ)^(L − l_m)·(ρ_m − λ)^(l_m)",
    whenever(*between(0, n, L), *ENTRY)(eq(Q_m(n, i, j), _where((j <= i) & (i < n), rho))),
    scope=SCOPE,
)
def _marginal_block(proof: Proof, entries: Fact) -> None:
    proof.cite("proposition-2")
    proof.show("With z_L left out, the block is lower triangular", entries, unfold=True)
    proof.by_rule("Its diagonal is ρ in the l_m rows i < n, and 0 in the rest", "triangular")


def _small(entry: Expr) -> Condition:
    return sp.And(entry >= 0, entry < 1)


@proved(
    "proposition-9",
    "Every eigenvalue of Q has modulus below 1",
    whenever(*between(-1, n, L), *between(0, i, L - 1))(_small(Q_k(n, i, i))),
    whenever(*between(0, n, L), *between(0, i, L - 1))(_small(Q_m(n, i, i))),
    scope=SCOPE,
    note="The paper's proof uses (99), which is false. This one uses its correction.",
)
def _stable(proof: Proof, other: Fact, marginal: Fact) -> None:
    proof.cite("eq-94")
    diagonals = [theorem.at(j=i) for theorem in proof.cite("eq-99-corrected")]
    proof.show("The diagonal of each other triangular block", other, *diagonals, cases=n < L)
    proof.show("The diagonal of the marginal one", marginal, proof.cite("eq-101")[0].at(j=i))
    proof.by_rule("The eigenvalues of Q are these diagonal entries", "triangular")
