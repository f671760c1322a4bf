"""Queues with finite service and long buffers, whose matrices are banded."""

from collections.abc import Callable, Iterator
from functools import partial

import fluid
from benchmarks.measuring import Finding, fastest


def _on_queues(job: Callable[[fluid.System], object], buffer: int) -> None:
    """A new system each time, since a system remembers its answers."""
    laws = [({"bernoulli": 0.3}, 2), ({"pmf": [0.5, 0.3, 0.2]}, 3)]
    job(fluid.System([fluid.Queue(arrivals=a, buffer=buffer, service=s) for a, s in laws], 0.3))


def run() -> Iterator[Finding]:
    jobs: dict[str, tuple[Callable[[fluid.System], object], float | None]] = {
        "solve": (fluid.solve, 5),
        "index": (fluid.whittle_index, 60),
        "trajectory, with the order of ties": (fluid.trajectory, None),
    }
    for what, (job, seconds) in jobs.items():
        sizes = (partial(_on_queues, job, buffer) for buffer in (250, 1_000))
        short, long = fastest(*sizes, rounds=2 if seconds else 1)
        if seconds:
            detail = f"{long:.2f} s"
            yield Finding(
                f"{what} at L = 1000: time over {seconds} s", long / seconds, most=1, detail=detail
            )
        detail = f"{long:.2f} against {short:.2f} s"
        yield Finding(
            f"{what}: L = 1000 over 250", long / short, most=16 if seconds else None, detail=detail
        )
