"""What derivations, decisions and the paper's claims say."""

from collections import Counter
from collections.abc import Iterable

import sympy as sp

from fluid.view.text.blocks import Block, Formula, Heading, Table, Text
from symbolic.formulas.symbols import Condition, Expr, eq
from symbolic.formulas.typeset import (
    conditions_latex,
    conditions_text,
    latex_of,
    text_of,
    values_text,
)
from symbolic.logic.step import Step
from symbolic.results import Claim, Decision, Derivation, Ledger

_OTHERWISE = "all other cases", r"\text{all other cases}"


def _formula(expr: Expr, given: Iterable[Condition] = (), label: str = "") -> Formula:
    given = list(given)
    where = conditions_text(given), conditions_latex(given)
    return Formula(text_of(expr), latex_of(expr), where if given else None, label)


def steps(listed: Iterable[Step]) -> list[Block]:
    blocks: list[Block] = []
    for count, step in enumerate(listed, 1):
        label = f"{count}. {step.name}" + (f" ({step.authority})" if step.authority else "")
        said = step.statement
        blocks.append(Text(label) if said is None else _formula(said, step.given, label))
    return blocks


def closed_forms(result: Derivation) -> list[Block]:
    """Each case of a piecewise form on a line of its own."""
    blocks: list[Block] = []
    for name, form in result.equations:
        for value, case in form.args if isinstance(form, sp.Piecewise) else [(form, None)]:
            line = _formula(eq(name, value), [] if case is None else sp.And.make_args(case))
            blocks.append(line._replace(where=_OTHERWISE) if case is sp.true else line)
    return blocks


def derivation(result: Derivation) -> list[Block]:
    found = result.monotonicity
    verdict = {
        "proved": "W is proved strictly increasing, so it is the Whittle index of (21).",
        "refuted": "W is not always increasing, so it need not be the index: it fails at "
        f"{values_text(found.counterexample or {})}.",
        "undecided": "W is not proved increasing, so it is not known to be the index.",
    }[found.verdict]
    model = (
        f"{result.arrivals.capitalize()} arrivals and the holding cost {text_of(result.penalty)}"
    )
    return [
        Text(f"{model}, with C_d more at L. {verdict}", "lead"),
        Heading("From the dynamics (1)"),
        *steps(result.steps),
        Heading("Closed forms, where the first case that fits applies"),
        *closed_forms(result),
        Text(f"Scope: {result.scope}."),
    ]


def decision(result: Decision) -> list[Block]:
    blocks: list[Block] = [
        Text(result.verdict, "lead"),
        _formula(result.claim),
        Text(f"Domain: {result.domain}."),
    ]
    if result.counterexample is not None:
        blocks.append(Text(f"Counterexample: {values_text(result.counterexample)}."))
    return [*blocks, *steps(result.steps), *([Text(result.reason)] if result.reason else [])]


def claim_body(result: Claim) -> list[Block]:
    blocks = [Text(f"Scope: {result.scope}."), *steps(result.steps)]
    if result.counterexample:
        blocks.append(Text(f"Counterexample: {values_text(result.counterexample)}."))
    if result.uses:
        blocks.append(Text(f"Uses: {', '.join(result.uses)}."))
    if result.rests_on:
        blocks.append(Text(f"Rests on claims that are not proved: {', '.join(result.rests_on)}."))
    if result.note:
        blocks.append(Text(result.note, "note"))
    if (fix := result.correction) is not None:
        blocks += [Heading(f"What holds instead: {fix.id}, {fix.verdict}"), Text(f"{fix.title}.")]
        blocks += claim_body(fix) if fix.id.endswith("-corrected") else []
    return blocks


def claim(result: Claim) -> list[Block]:
    return [
        Heading(f"{result.id}: {verdict_of(result)}"),
        Text(f"{result.title}.", "lead"),
        *claim_body(result),
    ]


def _counted(count: int, noun: str, plural: str = "") -> str:
    words = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
    return f"{words[count] if count < 10 else count} {noun if count == 1 else plural or noun + 's'}"


def errata_count(result: Ledger) -> str:
    kinds = Counter(c.kind for c in result if c.verdict == "refuted")
    return (
        f"The paper has {_counted(kinds['error'], 'error')}, "
        f"{_counted(kinds['edge-case'], 'edge case')} and "
        f"{_counted(kinds['slip'], 'slip')}, and its conclusions stand."
    )


def tally(result: Ledger) -> str:
    """The paper's numbered results, apart from the equations and the claims that we add."""
    numbered = Counter(c.verdict for c in result if c.numbered)
    others = Counter(c.kind or c.verdict for c in result if not c.numbered)
    text = (
        f"Of its {numbered.total()} numbered results, {numbered['proved']} are proved and "
        f"{numbered['refuted']} are proved after a correction. Besides those, {others['proved']} "
        f"equations and claims of our own are proved, and "
        f"{_counted(others['scope'], 'statement')} that "
        "the paper never makes are refuted."
    )
    failed = sum(c.failed for c in result)
    return (
        f"FAILED here: {_counted(failed, 'claim')}. {text}"
        if failed
        else f"{errata_count(result)} {text}"
    )


def verdict_of(result: Claim) -> str:
    kind = (
        "not claimed by the paper"
        if result.kind == "scope"
        else (result.kind or "").replace("-", " ")
    )
    return f"{result.verdict} ({kind})" if kind else result.verdict


def in_full(result: Ledger) -> list[Block]:
    return [block for each in result for block in claim(each)]


def ledger(result: Ledger) -> list[Block]:
    return [
        Text(tally(result), "lead"),
        Table(["claim", "verdict", "statement"], [[c.id, verdict_of(c), c.title] for c in result]),
        *(Text(f"{c.id}: {c.note}", "note") for c in result if c.failed),
        Text("For scopes and steps, name a claim (verify lemma-9) or add --steps."),
    ]
