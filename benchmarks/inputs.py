"""Reading a long capture, and a large arm by its rules."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import fluid
from benchmarks.measuring import Finding, fastest, peak_bytes


def _capture(folder: Path, stamps: int) -> Path:
    times = 1.7e9 + np.random.default_rng(0).exponential(0.005, stamps).cumsum()
    with (folder / f"{stamps}.csv").open("w") as file:
        file.write("No.,Time\n")
        file.writelines(f"{k},{time:.6f}\n" for k, time in enumerate(times.tolist()))
    arrivals = f'{{ trace = "{stamps}.csv", column = "Time", slot = 0.01 }}'
    model = folder / f"{stamps}.toml"
    model.write_text(f"alpha = 0.5\n[[class]]\nbuffer = 10\narrivals = {arrivals}\n")
    return model


def run() -> Iterator[Finding]:
    with tempfile.TemporaryDirectory() as folder:
        short, long = (partial(fluid.load, _capture(Path(folder), n)) for n in (10**6, 10**7))
        (seconds,) = fastest(long, rounds=1)
        yield Finding(
            "1e7 time stamps: time over 10 s", seconds / 10, most=1, detail=f"{seconds:.1f} s"
        )
        small, large = map(peak_bytes, (short, long))
        yield Finding(
            "memory at 1e7 stamps over 1e6",
            large / small,
            most=1.2,
            detail=f"{large / 2**20:.0f} MiB",
        )
        one_class = Path(folder, "rules.toml")
        top, _, lossy = fluid.models()["age-of-information"].split("[[class]]")
        one_class.write_text(f"{top}[[class]]{lossy}".replace('share = "1/2"', ""))
        (seconds,) = fastest(partial(fluid.load, one_class, L=4_999), rounds=2)
        yield Finding(
            "5,000 states by rules: time over 2 s", seconds / 2, most=1, detail=f"{seconds:.2f} s"
        )
