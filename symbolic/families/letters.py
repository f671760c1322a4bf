"""The paper's letters."""

import sympy as sp

from symbolic.formulas.symbols import Alias, Parameter, Whole, WholeParameter

n, i, j, k, A = sp.symbols("n i j k A", cls=Whole)
L, R = sp.symbols("L R", cls=WholeParameter)
C_d, a, p = sp.symbols("C_d a p", cls=Parameter)
q, w, x = sp.symbols("q w x")


class _Rho(Alias):
    meaning = 1 / R


rho = _Rho("rho")
