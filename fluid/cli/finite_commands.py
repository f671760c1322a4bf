"""The commands about N users."""

from typing import Annotated

import fluid
from fluid.cli.options import (
    Discount,
    From,
    Horizon,
    Json,
    Latex,
    Model,
    Out,
    Plot,
    Policy,
    Seed,
    Set,
    Slots,
    SomeUsers,
    Start,
    option,
)
from fluid.cli.output import Output, progress


def simulate(
    model: Model,
    users: SomeUsers = None,
    slots: Annotated[
        str | None, option("T", "Slots to measure; up to 100,000 by default.", "--slots")
    ] = None,
    policy: Policy = "whittle",
    seed: Seed = None,
    threads: Annotated[str | None, option("J", "All cores by default.", "--threads")] = None,
    start: Annotated[str | None, option("empty|full|FILE", "Both by default.", "--start")] = None,
    discount: Discount = None,
    horizon: Horizon = None,
    look_ahead: Annotated[str | None, option("T", "Of lp-update.", "--look-ahead")] = None,
    out: Out = None,
    changes: Set = None,
    as_json: Json = False,
    latex: Latex = False,
    plot: Plot = None,
) -> None:
    """Estimate a policy's cost with N users, and its gap to the bound."""
    output = Output(as_json, latex, plot, out)
    more = {"start": start, "discount": discount, "horizon": horizon, "look_ahead": look_ahead}
    system = output.load(model, changes)
    with progress("Simulating") as bar:
        run = fluid.simulate(system, users, slots, policy, seed, threads, progress=bar, **more)
    output.emit(run)


def exact(
    model: Model,
    users: SomeUsers = None,
    policy: Annotated[
        str, option("P", "A priority policy, random or optimal.", "--policy")
    ] = "whittle",
    discount: Discount = None,
    horizon: Horizon = None,
    start: From = None,
    changes: Set = None,
    as_json: Json = False,
    latex: Latex = False,
) -> None:
    """Solve the chain of a few users for a policy's cost, or for the true optimum."""
    output = Output(as_json, latex)
    system, total = output.load(model, changes), {"discount": discount, "horizon": horizon}
    output.emit(fluid.exact(system, users, policy, start=start, **total))


def gap(
    model: Model,
    users: Annotated[str, option("N,N,...", "One number of users, or several.", "--users")],
    policy: Policy = "whittle",
    precision: Annotated[str, option("X%", "Half-width of the interval.", "--precision")] = "2%",
    method: Annotated[
        str, option("M", "auto, exact, reduced-cost or importance-sampling.", "--method")
    ] = "auto",
    seed: Seed = None,
    changes: Set = None,
    as_json: Json = False,
    latex: Latex = False,
    plot: Plot = None,
) -> None:
    """Find how far a policy is above the bound with N users, however little that is."""
    output = Output(as_json, latex, plot)
    system = output.load(model, changes)
    with progress("Finding the gap") as bar:
        found = fluid.gap(
            system, users, policy, precision=precision, method=method, seed=seed, progress=bar
        )
    output.emit(found)


def kurtz(
    model: Model,
    users: Annotated[str, option("N,N,...", "Numbers of users.", "--users")] = "100,1e3,1e4,1e5",
    steps: Annotated[str, option("T", "Slots over which to take the sup.", "--steps")] = "20",
    replications: Annotated[str, option("M", "Runs for each N.", "--replications")] = "1000",
    start: Start = "empty",
    mu: Annotated[str | None, option("MU", "The level of the tail (43).", "--mu")] = None,
    epsilon: Annotated[str, option("E", "Radius for hitting times.", "--epsilon")] = "0.05",
    horizon: Annotated[str, option("T", "Slots until a run is censored.", "--horizon")] = "200",
    policy: Policy = "whittle",
    seed: Seed = None,
    changes: Set = None,
    as_json: Json = False,
    latex: Latex = False,
    plot: Plot = None,
) -> None:
    """Measure how fast N users approach the fluid trajectory, and how soon they reach z*."""
    output = Output(as_json, latex, plot)
    system = output.load(model, changes)
    with progress("Simulating") as bar:
        result = fluid.kurtz(
            system,
            users,
            steps=steps,
            replications=replications,
            start=start,
            mu=mu,
            epsilon=epsilon,
            horizon=horizon,
            policy=policy,
            seed=seed,
            progress=bar,
        )
    output.emit(result)


def users_needed(
    model: Model,
    within: Annotated[
        str, option("X%", "Allowed gap, as a share of the bound.", "--within")
    ] = "1%",
    policy: Policy = "whittle",
    slots: Slots = "100000",
    seed: Seed = None,
    changes: Set = None,
    as_json: Json = False,
    latex: Latex = False,
    plot: Plot = None,
) -> None:
    """Find how many users bring a policy within x% of the bound."""
    output = Output(as_json, latex, plot)
    system = output.load(model, changes)
    with progress("Simulating") as bar:
        result = fluid.users_needed(system, within, policy, slots=slots, seed=seed, progress=bar)
    output.emit(result)
