"""A model file's parameters and conditions, in symbols."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import sympy as sp

from symbolic.formulas.errors import InputError
from symbolic.formulas.evaluation import evaluator
from symbolic.formulas.parser import ELEMENTARY, Reader
from symbolic.formulas.symbols import Condition, Expr, Parameter, Whole, WholeParameter

q = Whole("q")


def _words(value: Any) -> list[str]:
    return re.findall(r"\b[^\W\d]\w*", value) if isinstance(value, str) else []


def _counting(entry: dict[str, Any]) -> Iterable[str]:
    """The names in the formulas that must be whole numbers."""
    texts = [entry.get(key) for key in ("last", "buffer", "service")]
    texts.append(entry.get("arrivals", {}).get("uniform"))
    return (word for text in texts for word in _words(text))


class Model:
    """`system` is a `fluid.System`. The parameters in `fix` keep their values.

    `names` gives each parameter's meaning: a symbol, a number, or a formula in the others.
    """

    def __init__(self, system: Any, fix: Iterable[str] = ()) -> None:
        if not hasattr(system, "source"):
            raise InputError("model: must be a System; read a file with fluid.load first")
        self.system, self.source = system, system.source or {}
        given = self.source.get("parameters", {})
        self.values = {name: Fraction(str(x)) for name, x in system.parameters.items()}
        held = {fix} if isinstance(fix, str) else set(fix)
        self.fixed = sorted(held | getattr(system, "_counting", set()))  # a process's ranges
        for name in set(self.fixed) - set(given):
            raise InputError(
                f"fix: the model has no parameter {str(name)[:40]!r}; it has "
                f"{', '.join(given) or 'none'}"
            )
        whole = {word for entry in self.source.get("class", ()) for word in _counting(entry)}
        self.names: dict[str, Expr] = {}
        for name in given:
            self._settle(name, given, name in whole)

    def _settle(self, name: str, given: dict[str, Any], whole: bool) -> None:
        others = [word for word in _words(given[name]) if word in given]
        for other in others:
            self._settle(other, given, whole)
        if name in self.fixed:
            self.names[name] = sp.Rational(self.values[name])
        elif others:
            self.names[name] = self.read(f"parameter {name}", given[name])
        elif whole and self.values[name].denominator == 1:
            self.names[name] = WholeParameter(name)
        else:
            self.names.setdefault(name, Parameter(name))

    def _reader(self) -> Reader:
        return Reader(self.names | {"q": q}, ELEMENTARY, numeric=True)

    def read(self, field: str, source: Any) -> Expr:
        text = str(int(source) if isinstance(source, bool) else source).strip()
        if text.endswith("%"):
            text = f"({text[:-1]})/100"
        return self._reader().expression(field, text).expr

    @property
    def assume(self) -> tuple[Condition, ...]:
        texts = self.source.get("assume", ())
        found = (part.expr for text in texts for part in self._reader().relations("assume", text))
        return tuple(condition for condition in found if condition.free_symbols)

    def value(self, expr: Expr) -> Any:
        """At the file's values."""
        return evaluator(expr)(self.values)

    def place(self, name: str | None) -> int:
        names = list(self.system.names)
        if name is None and len(names) > 1:
            raise InputError(
                f"class: the model has several, so name one of {', '.join(names)} with --class"
            )
        if name is not None and name not in names:
            raise InputError(
                f"class: there is no {str(name)[:40]!r}; name one of {', '.join(names)}"
            )
        return 0 if name is None else names.index(name)
