"""derive, verify and prove."""

from typing import Annotated

import typer

import symbolic
from fluid.cli.options import Json, Latex, TimeLimit, option
from fluid.cli.output import Output, progress


def derive(
    penalty: Annotated[str, option("EXPR", "Holding cost, a polynomial in q.", "--penalty")] = "q",
    arrivals: Annotated[str, option("uniform|geometric", "Arrival law.", "--arrivals")] = "uniform",
    time_limit: TimeLimit = 15,
    as_json: Json = False,
    latex: Latex = False,
) -> None:
    """Derive u, a_n, b_n and W(n) from the dynamics, for general L."""
    Output(as_json, latex).emit(symbolic.derive(penalty, arrivals, time_limit=time_limit))


def verify(
    ids: Annotated[
        list[str] | None, typer.Argument(metavar="[ID]...", help="Such as lemma-9 or eq-99.")
    ] = None,
    steps: Annotated[bool, typer.Option("--steps", help="Show every claim in full.")] = False,
    as_json: Json = False,
    latex: Latex = False,
) -> None:
    """Check the paper's claims: all of them, or those named, with their steps."""
    from fluid.view.text import proofs

    output = Output(as_json, latex)
    with progress("Checking"):
        ledger = symbolic.verify(ids or [])
    output.emit(ledger, proofs.in_full if ids or steps else proofs.ledger)
    raise typer.Exit(int(any(claim.failed for claim in ledger)))


def prove(
    claim: Annotated[str, typer.Argument(metavar="CLAIM", help='Such as "W(n+1) > W(n)".')],
    assume: Annotated[list[str] | None, option("COND", "A further condition.", "--assume")] = None,
    time_limit: TimeLimit = 15,
    as_json: Json = False,
    latex: Latex = False,
) -> None:
    """Prove or refute a claim in u(n, i), cost(n), idle(n), W(n), n, i, L, R, rho, C_d and a."""
    output = Output(as_json, latex)
    decision = symbolic.prove(claim, assume or [], time_limit=time_limit)
    output.emit(decision)
    raise typer.Exit(int(decision.verdict != "proved"))
