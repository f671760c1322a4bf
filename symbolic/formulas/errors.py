"""The error that users see."""


class InputError(ValueError):
    """A claim, assumption or name that cannot be used. The message is one line with the fix."""


class Stuck(Exception):
    """The prover met something that it cannot work with. The answer is then `undecided`."""
