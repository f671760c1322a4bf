"""The whole chain for one model, on one page."""

import json
import os
from collections.abc import Callable
from html import escape
from typing import Any

from fluid.control.policy import PolicyLike, resolve
from fluid.control.relaxed import solve
from fluid.files.disk import as_path, check_folder, replacing
from fluid.files.written import Written
from fluid.finite.trajectory import trajectory
from fluid.index.whittle import whittle_index
from fluid.limit.attractor import attractor
from fluid.limit.spectrum import spectrum
from fluid.model.errors import InputError, collecting
from fluid.model.numbers import Number, whole
from fluid.model.queue import has_closed_forms
from fluid.model.result import Progress, plain
from fluid.model.system import System, checked, model_spec, population
from fluid.model.version import VERSION
from fluid.study.gap import gap, on_stride, stride
from fluid.study.kurtz import kurtz
from fluid.view.pages.page import claim_entry, folded, page, pictures
from fluid.view.text.blocks import Block, Text, notes
from fluid.view.text.describe import describe
from fluid.view.text.html import to_html

GAP_SIZES = (10, 30, 100, 200, 300, 600, 1_000)
MAX_RECORDED_ENTRIES = 250_000


class _Report:
    """Each section adds its data and its findings, and returns its HTML."""

    def __init__(self, system: System, policy: Any, users: int, seed: int) -> None:
        self.system, self.policy, self.users, self.seed = system, policy, users, seed
        self.findings: list[str] = []
        self.data: dict[str, Any] = {}
        # Runs are shortened for large arms, whose slots cost more.
        self.entries = sum(arm.states**2 for arm in system.classes)
        self.effort = min(1.0, 500 / self.entries)

    def _shown(self, key: str, result: Any) -> str:
        self.data[key] = result.to_dict()
        lead, *rest = describe(result)
        assert isinstance(lead, Text)
        self.findings.append(lead.text)
        return to_html([lead]) + pictures(result) + to_html(rest)

    def model(self) -> str:
        small = self.entries <= MAX_RECORDED_ENTRIES
        self.data["model"] = plain(model_spec(self.system)) if small else None
        return to_html(describe(self.system))

    def proofs(self) -> str:
        covered = [
            n for n, arm in zip(self.system.names, self.system.classes) if has_closed_forms(arm)
        ]
        if not covered:
            return to_html(
                [Text("No class is the paper's queue, so its closed forms are not used.")]
            )
        import symbolic
        from fluid.view.text.proofs import closed_forms, steps, tally

        forms, ledger = symbolic.derive(), symbolic.verify()
        self.data |= {"derive": forms.to_dict(), "verify": ledger.to_dict()}
        self.findings.append(tally(ledger))
        blocks: list[Block] = [
            Text(tally(ledger), "lead"),
            Text(f"Derived from (1) for {forms.scope}. They apply to: {', '.join(covered)}."),
            Text("Of several cases, the first that fits applies."),
            *closed_forms(forms),
        ]
        groups = {
            "The paper's numbered results": [c for c in ledger if c.numbered and not c.kind],
            "Errata, and statements that the paper never makes": [c for c in ledger if c.kind],
            "Equations, and claims of our own": [c for c in ledger if not (c.numbered or c.kind)],
        }
        return "".join(
            [
                to_html(blocks),
                folded("How they are derived", to_html(steps(forms.steps))),
                *(
                    folded(escape(title), "".join(map(claim_entry, claims)))
                    for title, claims in groups.items()
                ),
            ]
        )

    def index(self) -> str:
        result = whittle_index(self.system)
        if any(found.indexable for found in result.classes):
            return self._shown("index", result)
        self.data["index"], blocks = result.to_dict(), describe(result)
        self.findings += [block.text for block in blocks[:1] if isinstance(block, Text)]
        return to_html(blocks)

    def optimum(self) -> str:
        return self._shown("solve", solve(self.system))

    def trajectories(self) -> str:
        far = trajectory(self.system, "full", 80, policy=self.policy).distance
        steps = next((length for length in (20, 40, 80) if far[length] < 1e-3), 40)
        runs = [
            trajectory(self.system, start, steps, self.users, self.seed + k, self.policy)
            for k, start in enumerate(("empty", "full"))
        ]
        self.data["trajectory"] = {run.start: run.to_dict() for run in runs}
        blocks = [describe(run)[0] for run in runs]
        caveats = notes([f"{run.start.capitalize()} start: {n}" for run in runs for n in run.notes])
        return to_html(blocks) + pictures(*runs) + to_html(caveats)

    def spectrum(self) -> str:
        result = spectrum(self.system, self.policy)
        html = self._shown("spectrum", result)
        self.findings[-1] = " ".join([self.findings[-1], *result.notes])
        return html

    def attractor(self) -> str:
        return self._shown("attractor", attractor(self.system, self.policy, time_limit=5))

    def kurtz(self) -> str:
        unit = stride(self.system)
        sizes = [unit * max(1, round(100 / unit)) * 10**k for k in range(4)]
        runs = max(20, int(1_000 * self.effort))
        result = kurtz(self.system, sizes, replications=runs, policy=self.policy, seed=self.seed)
        return self._shown("kurtz", result)

    def gap(self) -> str:
        slots = max(2_000, int(100_000 * self.effort))
        sizes = on_stride(self.system, GAP_SIZES)
        curve = gap(self.system, sizes, self.policy, precision=0.1, slots=slots, seed=self.seed)
        return self._shown("gap", curve)


def report(
    system: System,
    out: str | os.PathLike[str] = "report",
    *,
    policy: PolicyLike | None = None,
    users: Number | None = None,
    seed: Number = 0,
    progress: Progress | None = None,
) -> Written:
    """Write `out`/index.html and `out`/report.json.

    `policy` defaults to Whittle's, or to `lp-priority` for a system with no index. `users` is the
    size of the sample paths.
    """
    folder = check_folder(as_path("out", out))
    if policy is None:
        try:
            policy = resolve(checked(system), "whittle").name
        except InputError:
            policy = "lp-priority"
    name = resolve(system, policy).name
    size = population(
        system, -(-600 // stride(system)) * stride(system) if users is None else users
    )
    work = _Report(system, policy, size.users, whole("seed", seed, 0, 2**62))
    parts: list[tuple[str, Callable[[], str]]] = [
        ("Model", work.model),
        ("Closed forms and proofs", work.proofs),
        ("Index", work.index),
        ("Relaxed optimum", work.optimum),
        ("Trajectories", work.trajectories),
        ("Spectrum of Q", work.spectrum),
        ("Global attraction", work.attractor),
        ("Kurtz convergence", work.kurtz),
        ("Gap to the optimum", work.gap),
    ]
    sections = []
    for done, (title, section) in enumerate(parts, 1):
        with collecting() as caveats:
            try:
                html = section()
            except InputError as error:
                html = ""
                work.findings.append(f"{title} is left out: {error}.")
                caveats.append(work.findings[-1])
        sections.append((title, html + to_html(notes(list(dict.fromkeys(caveats))))))
        if progress:
            progress(done, len(parts))
    stamp = {"version": VERSION, "name": system.name, "policy": name, "seed": work.seed}
    data = json.dumps(stamp | {"findings": work.findings} | work.data, allow_nan=False)
    files = folder / "index.html", folder / "report.json"
    with replacing(files[0]) as first, replacing(files[1]) as second:
        first.write_text(page(system.name, work.findings, sections), "utf-8")
        second.write_text(data + "\n", "utf-8")
    return Written(str(files[0]), tuple(map(str, files)), tuple(work.findings))
