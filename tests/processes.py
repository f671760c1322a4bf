"""Small population processes whose answers are known."""

import fluid


def reactions(start, *moves, **more):
    return fluid.Process(start, [{"change": c, "rate": r} for c, r in moves], **more)


def line(up, down, start, **more):
    return reactions({"x": start}, ({"x": 1}, up), ({"x": -1}, down), **more)


def sis(contact, start):
    return line(f"{contact}*x*(1 - x)", "x", start)


BISTABLE = line("6 + 6*x^2", "11*x + x^3", 0)  # the drift is −(x − 1)(x − 2)(x − 3)
BRUSSELATOR = reactions(
    {"x": 1, "y": 1},
    ({"x": 1}, 1),
    ({"x": 1, "y": -1}, "x^2*y"),
    ({"x": -1, "y": 1}, "3*x"),
    ({"x": -1}, "x"),
)
PREDATORS = reactions(
    {"x": 1.1, "y": 1}, ({"x": 1}, "x"), ({"x": -1, "y": 1}, "x*y"), ({"y": -1}, "y")
)
FLIP = fluid.Process(
    {"m0": 0.7, "m1": 0.3},
    [{"from": "m0", "to": "m1", "chance": "0.75*m0"}, {"from": "m1", "to": "m0", "chance": 1}],
)
# No polynomial rate, a move of two, a conserved sum and curved observables.
CURVED = reactions(
    {"a": 0.5, "b": 0.25, "c": 0.25},
    ({"a": -1, "b": 1}, "a*exp(b)"),
    ({"b": -1, "c": 1}, "b/(1 + c^2)"),
    ({"c": -1, "a": 1}, "c*sqrt(1 + a)"),
    ({"a": 2, "b": -1, "c": -1}, "b*c"),
    observe={"product": "a*b^2", "odd": "log(1 + c)/(2 - a)"},
)
