"""A second process in which claims are decided, so that a time limit can always be kept.

Neither a long expansion in SymPy nor z3's algebraic numbers can be interrupted from within.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import time
from functools import partial
from typing import Any

import sympy as sp

from symbolic.formulas.errors import InputError


class _Pickler(pickle.Pickler):
    """SymPy would settle a comparison such as 1 > 2 as it is unpickled."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, sp.Rel | sp.And):
            return partial(obj.func, evaluate=False), obj.args
        return NotImplemented


class _Worker:
    def __init__(self) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.owner = os.getpid()
        self.lock = threading.Lock()
        atexit.register(self.stop)

    def stop(self) -> None:
        if self.process is not None and self.owner == os.getpid():
            self.process.kill()
            self.process.communicate()
        self.process = None

    def ask(self, question: Any, seconds: float) -> Any:
        if self.process is None or self.owner != os.getpid() or self.process.poll() is not None:
            self.stop()
            self.owner = os.getpid()
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYTHONHASHSEED": "0"},
                start_new_session=True,
            )
            assert self.process.stdout
            pickle.load(self.process.stdout)  # the time that imports take is not the claim's
        assert self.process.stdin and self.process.stdout
        _Pickler(self.process.stdin).dump(question)
        self.process.stdin.flush()
        timer = threading.Timer(seconds, self.process.kill)
        timer.start()
        try:
            return pickle.load(self.process.stdout)
        except BaseException as error:
            self.stop()
            if isinstance(error, EOFError | pickle.UnpicklingError):
                return None
            raise
        finally:
            timer.cancel()


_worker = _Worker()


def decide_within(question: Any, seconds: float) -> Any:
    """The decision, or None if time ran out."""
    with _worker.lock:
        answer = _worker.ask(question, seconds)
    if isinstance(answer, InputError):
        raise answer
    return answer


def _leave_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(0)


def _serve() -> None:
    threading.Thread(target=_leave_with, args=(os.getppid(),), daemon=True).start()
    from symbolic.prover.decide import decide
    from symbolic.prover.question import claim_of, domain_of
    from symbolic.results import Decision

    sys.set_int_max_str_digits(0)
    answer: Any = None
    while True:
        try:
            _Pickler(sys.stdout.buffer).dump(answer)
            sys.stdout.buffer.flush()
            question = pickle.load(sys.stdin.buffer)
        except (EOFError, BrokenPipeError):
            return
        try:
            answer = decide(question)
        except InputError as error:
            answer = error
        except Exception as error:
            reason = f"The prover could not work with this claim ({type(error).__name__})."
            answer = Decision("undecided", claim_of(question), domain_of(question), reason=reason)


if __name__ == "__main__":
    _serve()
