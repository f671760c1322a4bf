"""What `derive`, `verify` and `prove` return."""

import dataclasses
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy as sp

from symbolic.families.queue import W, cost, idle, u
from symbolic.formulas.symbols import Condition, Expr
from symbolic.formulas.typeset import conditions_latex, latex_of, text_of, values_text
from symbolic.logic.step import Result, Step


def _markdown(steps: Iterable[Step]) -> str:
    lines = []
    for number, step in enumerate(steps, 1):
        lines.append(
            f"{number}. {step.name}" + (f" *({step.authority})*" if step.authority else "")
        )
        if step.statement is not None:
            where = conditions_latex(step.given)
            lines[-1] += f"  \n   $\\displaystyle {latex_of(step.statement)}$"
            lines[-1] += f" for ${where}$" if where else ""
    return "\n".join(lines)


@dataclass(frozen=True)
class Claim(Result):
    """A result of the paper. `verdict` is `proved`, `checked`, `refuted` or `not-mechanised`.

    `rests_on` lists the claims below it, at any depth, that are not proved. `failed` means that
    its proof or check did not go through, which is a fault of this package, not of the paper.
    A refuted claim's `kind` is `error`, `edge-case`, `slip`, or `scope` if the paper never makes
    it. `numbered` marks the paper's propositions, lemmas, theorems and its assumption.
    """

    id: str
    verdict: str
    title: str
    scope: str
    steps: tuple[Step, ...] = dataclasses.field(repr=False)
    uses: tuple[str, ...]
    rests_on: tuple[str, ...]
    note: str | None
    counterexample: dict[str, Any] | None
    correction: "Claim | None" = dataclasses.field(repr=False)
    failed: bool
    kind: str | None
    numbered: bool

    def _repr_markdown_(self) -> str:
        parts = [f"**{self.id}: {self.verdict}.** {self.title}.", f"Scope: {self.scope}."]
        parts += [_markdown(self.steps), self.note or ""]
        if self.counterexample:
            parts.append(f"Counterexample: `{values_text(self.counterexample)}`")
        if self.rests_on:
            parts.append(f"Rests on claims that are not proved: {', '.join(self.rests_on)}.")
        if self.correction:
            parts += ["What holds instead:", self.correction._repr_markdown_()]
        return "\n\n".join(filter(None, parts))


@dataclass(frozen=True)
class Ledger(Result):
    """Several claims. Iterate over them, or look one up by its id."""

    claims: tuple[Claim, ...]

    def __iter__(self) -> Iterator[Claim]:
        return iter(self.claims)

    def __len__(self) -> int:
        return len(self.claims)

    def __getitem__(self, id: str) -> Claim:
        return {claim.id: claim for claim in self.claims}[id]

    def _repr_markdown_(self) -> str:
        rows = (f"| {c.id} | {c.verdict} | {c.title} |" for c in self.claims)
        return "\n".join(["| Claim | Verdict | Statement |", "| :-- | :-- | :-- |", *rows])


@dataclass(frozen=True)
class Decision(Result):
    """`proved` with `steps`, `refuted` with a `counterexample`, or `undecided` with a `reason`."""

    verdict: str
    claim: Condition
    domain: str
    counterexample: dict[str, int | Fraction] | None = None
    reason: str | None = None
    steps: tuple[Step, ...] = dataclasses.field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"claim": text_of(self.claim)}

    def _repr_markdown_(self) -> str:
        parts = [f"**{self.verdict}:** $\\displaystyle {latex_of(self.claim)}$"]
        parts += [f"Domain: `{self.domain}`", _markdown(self.steps)]
        if self.counterexample is not None:
            parts.append(f"Counterexample: `{values_text(self.counterexample)}`")
        return "\n\n".join(filter(None, [*parts, self.reason]))


@dataclass(frozen=True)
class Derivation(Result):
    """Closed forms under the threshold n. `increasing` is whether W(n + 1) > W(n) was proved.

    W is the slope (a_n − a_{n−1}) / (b_n − b_{n−1}). If it increases, it is the index of (21).
    """

    u: Expr
    cost: Expr
    idle: Expr
    W: Expr
    increasing: bool
    monotonicity: Decision = dataclasses.field(repr=False)
    penalty: Expr
    arrivals: str
    scope: str
    steps: tuple[Step, ...] = dataclasses.field(repr=False)

    @property
    def equations(self) -> tuple[tuple[Expr, Expr], ...]:
        """Each quantity with its closed form."""
        n, i = sp.symbols("n i")
        return (u(n, i), self.u), (cost(n), self.cost), (idle(n), self.idle), (W(n), self.W)

    def _repr_markdown_(self) -> str:
        formulas = (f"$${latex_of(name)} = {latex_of(form)}$$" for name, form in self.equations)
        verdict = f"W is strictly increasing: **{self.monotonicity.verdict}**."
        return "\n\n".join([*formulas, f"Scope: {self.scope}.", verdict])
