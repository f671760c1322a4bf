"""How every Numba kernel is compiled and cached."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numba
from numba.core.caching import FunctionCache

from fluid.model.display import compiling


@cache
def _kernel_sources() -> str:
    """A digest of every file with a kernel. Numba itself watches only a kernel's own file."""
    texts = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(t for t in texts if b"fluid.model.compiled" in t)).hexdigest()


class _ForgivingCache(FunctionCache):
    """A cache only saves time, so one that cannot be read or written is no reason to stop."""

    _waiting: ClassVar[set[tuple[int, str]]] = set()  # the kernels being compiled

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return *super()._index_key(sig, codegen), _kernel_sources()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        found = None
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise nearly anything
            with suppress(OSError):
                self.flush()
        if found is None:
            self._waiting.add((id(self), str(sig)))
            compiling(True)
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
        self._waiting.discard((id(self), str(sig)))
        compiling(bool(self._waiting))


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile without the GIL, and cache the code wherever there is a place to write it."""
    compiled = numba.njit(**{"nogil": True, "error_model": "numpy"} | options)(function)
    with suppress(RuntimeError, OSError):  # no folder for the cache is writable
        compiled._cache = _ForgivingCache(function)
    return compiled


def bare_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that allocates nothing, so that passing it arrays costs no reference counting."""
    return kernel(function, _nrt=False)
