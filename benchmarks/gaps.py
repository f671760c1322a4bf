"""`gap` to 2%, as a share of the five seconds that each entry is allowed."""

from collections.abc import Iterator
from functools import partial

import fluid
from benchmarks.measuring import Finding, fastest

SIZES = {"two-class": (4, 10, 100), "three-class": (6, 120, 600), "fairness": (10**4, 10**5)}


def run() -> Iterator[Finding]:
    times = {}
    for name, sizes in SIZES.items():
        for users in sizes:
            job = partial(fluid.gap, fluid.load(name), users, seed=1)
            found, (times[name, users],) = job(), fastest(job, rounds=2)
            half = (found.gap_ci[1] - found.gap_ci[0]) / 2 / found.gap
            detail = f"{found.gap:.3g} ± {half:.1%} by {found.method}"
            what = f"{name}, N = {users:,}: time over 5 s, at 2%"
            yield Finding(
                what, times[name, users] / 5 * max(1, half / 0.02) ** 2, most=1, detail=detail
            )
    ratio = times["fairness", 10**5] / times["fairness", 10**4]
    yield Finding("fairness: time at N = 1e5 over N = 1e4", ratio, most=1.5)
