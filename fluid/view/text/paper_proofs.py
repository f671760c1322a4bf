"""The part of a report that proves the paper's closed forms, made beside the numerics."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from loky import ProcessPoolExecutor

from fluid.view.text.blocks import Table, Text
from fluid.view.text.html import folded, to_html, with_scripts

CLAIMS = ("eq-94", "eq-99", "eq-101")  # what the paper says of Q


class Proved(NamedTuple):
    finding: str
    html: str
    data: dict[str, Any]


_done: list[Proved] = []


@contextmanager
def proving() -> Iterator[Callable[[], Proved]]:
    """Starts the proofs in a second process, once in a program's life, and gives a way to wait."""
    if _done:
        yield lambda: _done[0]
        return
    pool = ProcessPoolExecutor(1)
    try:
        future = pool.submit(_proved)
        yield future.result
        _done.extend([future.result()] if future.done() and not future.exception() else [])
    finally:
        pool.shutdown(kill_workers=True)


def _proved() -> Proved:
    gc.disable()  # the process is short-lived, and collecting is a sixth of its time
    import symbolic
    from fluid.view.text.proofs import claim_body, closed_forms, errata_count, steps, verdict_of
    from symbolic.paper.ledger import errata
    from symbolic.prover.worker import work_here

    work_here()
    ledger, forms = symbolic.verify(list(CLAIMS)), symbolic.derive()
    finding = f"The index has a closed form W. {forms.finding}"
    if failed := [claim.id for claim in ledger if claim.failed]:
        finding = f"The proofs of {', '.join(failed)} FAILED in this installation."
    entries = (
        folded(
            f'<strong>{claim.id}</strong> <span class="verdict {claim.verdict}">'
            f"{verdict_of(claim)}</span> {with_scripts(claim.title)}",
            to_html(claim_body(claim), scripts=True),
        )
        for claim in ledger
    )
    blocks = [Text(f"Derived from (1), for {forms.scope}."), *closed_forms(forms)]
    wrong = errata()
    count = (
        f"{errata_count(entry.kind for entry in wrong)}, each confirmed here by a counterexample."
    )
    rows = [[entry.id, (entry.kind or "").replace("-", " "), entry.title] for entry in wrong]
    html = [
        to_html(blocks, scripts=True),
        folded("How they are derived", to_html(steps(forms.steps), scripts=True)),
        to_html([Text(f"{count} The command verify proves their corrections and all the rest.")]),
        folded("The errata", to_html([Table(["claim", "kind", "what fails"], rows)], scripts=True)),
        folded("What the paper says of Q", "".join(entries)),
    ]
    return Proved(finding, "".join(html), {"derive": forms.to_dict(), "verify": ledger.to_dict()})
