"""Fluid-limit analysis of index scheduling policies. docs/python.md describes every name.

Names are imported on first use, so that a command loads only the libraries that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fluid.model.display import register as _register
from fluid.model.errors import InputError, ModelWarning
from fluid.model.version import VERSION as __version__

if TYPE_CHECKING:
    from fluid.control.choice import choose
    from fluid.control.relaxed import solve
    from fluid.files.cohort_file import cohort
    from fluid.files.model_file import load, models
    from fluid.files.trace_file import read_trace
    from fluid.finite.exact_chain import exact
    from fluid.finite.simulation import simulate
    from fluid.finite.trajectory import trajectory
    from fluid.index.whittle import whittle_index
    from fluid.limit.attractor import attractor
    from fluid.limit.checker import check
    from fluid.limit.fluid_map import serve_probabilities, step
    from fluid.limit.gaussian import fluctuations
    from fluid.limit.spectrum import spectrum
    from fluid.model.arm import Arm
    from fluid.model.process import Process
    from fluid.model.queue import Queue
    from fluid.model.system import System
    from fluid.population.refinement import refine
    from fluid.study.gap import gap
    from fluid.study.kurtz import kurtz
    from fluid.study.sweep import sweep
    from fluid.study.users_needed import users_needed
    from fluid.view.pages.figures import figures
    from fluid.view.pages.report import report
    from fluid.view.plots.panels import plot

_HOMES = {
    "Arm": "model.arm",
    "Process": "model.process",
    "Queue": "model.queue",
    "System": "model.system",
    "cohort": "files.cohort_file",
    "choose": "control.choice",
    "load": "files.model_file",
    "models": "files.model_file",
    "read_trace": "files.trace_file",
    "whittle_index": "index.whittle",
    "solve": "control.relaxed",
    "step": "limit.fluid_map",
    "serve_probabilities": "limit.fluid_map",
    "spectrum": "limit.spectrum",
    "attractor": "limit.attractor",
    "check": "limit.checker",
    "fluctuations": "limit.gaussian",
    "trajectory": "finite.trajectory",
    "simulate": "finite.simulation",
    "exact": "finite.exact_chain",
    "refine": "population.refinement",
    "kurtz": "study.kurtz",
    "gap": "study.gap",
    "users_needed": "study.users_needed",
    "sweep": "study.sweep",
    "plot": "view.plots.panels",
    "report": "view.pages.report",
    "figures": "view.pages.figures",
}

__all__ = [
    "Arm",
    "InputError",
    "ModelWarning",
    "Process",
    "Queue",
    "System",
    "__version__",
    "attractor",
    "check",
    "choose",
    "cohort",
    "exact",
    "figures",
    "fluctuations",
    "gap",
    "kurtz",
    "load",
    "models",
    "plot",
    "read_trace",
    "refine",
    "report",
    "serve_probabilities",
    "simulate",
    "solve",
    "spectrum",
    "step",
    "sweep",
    "trajectory",
    "users_needed",
    "whittle_index",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fluid' has no attribute {name!r}")
    found = getattr(import_module(f"fluid.{_HOMES[name]}"), name)
    kinds = import_module("fluid.kinds")
    globals()[name] = kinds.for_every_kind(name, found) if name in kinds.OF_A_MODEL else found
    return globals()[name]


def __dir__() -> list[str]:
    return __all__


def _show(result: object) -> str | None:
    """How results show in a notebook. The layers that compute may not import the view."""
    return import_module("fluid.view.text.html").notebook_html(result)


_register(_show)
