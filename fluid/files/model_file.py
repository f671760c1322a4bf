"""Model files, and the models that come with the package."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fluid.files.disk import as_path
from fluid.files.document import keyed, read_document
from fluid.files.matrix_file import read_list, read_matrix
from fluid.files.trace_file import read_trace
from fluid.model.arm import Arm
from fluid.model.arrivals import LAWS
from fluid.model.errors import InputError, shown, unknown, within
from fluid.model.limits import MAX_CLASSES, check_size
from fluid.model.queue import Queue
from fluid.model.system import System, check_classes
from fluid.model.version import check_format

BUNDLED = Path(__file__).with_name("bundled")
QUEUE_KEYS = ("arrivals", "buffer", "service", "drop_penalty", "weight", "a", "penalty")
COST_KEYS = ("cost", "passive_cost", "active_cost", "reward", "passive_reward", "active_reward")
ARM_KEYS = ("passive", "active", *COST_KEYS)


def models() -> dict[str, str]:
    """The text of each bundled model file, by name."""
    return {path.stem: path.read_text("utf-8") for path in sorted(BUNDLED.glob("*.toml"))}


def load(model: str | os.PathLike[str]) -> System:
    """The system in a TOML or JSON file, or the bundled model of that name."""
    path = as_path("model", model)
    if not os.path.isfile(path) and path.name == str(model) and not path.suffix:
        if path.name.lower() not in models():
            raise unknown("model (no such file)", path.name, models())
        path = BUNDLED / f"{path.name.lower()}.toml"
    with within(str(model)):
        return from_spec(read_document(path), path.parent, path.stem)


def from_spec(document: Any, folder: Path, name: str) -> System:
    """The system for the keys of a model file, whose paths start from `folder`."""
    if isinstance(document, dict):
        for key, value in document.items():
            if key.lower() == "format":  # before the other keys, which a later format may add
                check_format("model", value)
    spec = keyed(document, ("alpha", "budget", "class", "format"))
    _require(spec, alpha="alpha = 0.5", **{"class": "a [[class]] table"})
    entries = [spec["class"]] if isinstance(spec["class"], dict) else spec["class"]
    if not isinstance(entries, list) or not entries:
        raise InputError("class: must be one or more [[class]] tables")
    check_size("classes", len(entries), MAX_CLASSES, "merge some")
    arms = []
    for number, entry in enumerate(entries, 1):
        names = [v for k, v in entry.items() if k.lower() == "name"] if type(entry) is dict else []
        with within(f"class {shown(names[0])}" if names else f"class number {number}"):
            arms.append(_arm(entry, folder))
        check_classes(arm.states for arm in arms)
    return System(arms, spec["alpha"], spec.get("budget", "exactly"), name)


def _require(spec: dict[str, Any], **examples: str) -> None:
    for key, example in examples.items():
        if spec.get(key) is None:
            raise InputError(f"{key}: missing; add {example}")


def _arm(entry: Any, folder: Path) -> Arm:
    spec = keyed(entry, ("name", "share", *QUEUE_KEYS, *ARM_KEYS))
    of_queue, of_arm = ([key for key in spec if key in keys] for keys in (QUEUE_KEYS, ARM_KEYS))
    if of_queue and of_arm:
        raise InputError(
            f"{of_queue[0]} and {of_arm[0]}: a class is a queue or two matrices; keep one kind"
        )
    for key in spec.keys() & {"passive", "active", "penalty", *COST_KEYS}:
        reader = read_matrix if key in ("passive", "active") else read_list
        spec[key] = _inline_or_file(key, spec[key], folder, reader)
    if of_arm:
        _require(spec, passive="the matrix of a resting user", active="the matrix of a served user")
        return Arm(**spec)
    _require(spec, arrivals="arrivals = { uniform = 11 }", buffer="buffer = 10")
    spec["arrivals"] = _arrivals(spec["arrivals"], folder)
    return Queue(**spec)


def _beside(folder: Path, field: str, name: Any) -> Path:
    return folder / as_path(field, name.replace("\\", "/") if isinstance(name, str) else name)


def _inline_or_file(field: str, value: Any, folder: Path, read: Callable[[Path], Any]) -> Any:
    if not isinstance(value, str):
        return value
    path = _beside(folder, field, value)
    with within(f"{field}: {path}"):
        return read(path)


def _arrivals(table: Any, folder: Path) -> dict[str, Any]:
    with within("arrivals"):
        spec = keyed(table, (*LAWS, "column"))
        if isinstance(spec.get("trace"), str):
            path = _beside(folder, "trace", spec["trace"])
            spec["trace"] = read_trace(path, spec.pop("column", None))
        if "pmf" in spec:
            spec["pmf"] = _inline_or_file("pmf", spec["pmf"], folder, read_list)
    return spec
