"""The result of a command that writes files."""

from dataclasses import dataclass

from fluid.model.result import Result


@dataclass(frozen=True, eq=False)
class Written(Result):
    """The files that were written, the one to open first, and what they find."""

    page: str
    files: tuple[str, ...]
    findings: tuple[str, ...]
