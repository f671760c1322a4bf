"""Where a long LaTeX formula breaks, so that it fits the text width of the article class."""

import re

_LINE = 54  # in letters, which are about 6 pt wide
_TOKEN = re.compile(
    r"(?P<opens>\\left\b\\?.|\\begin\b|[{(\[])|(?P<closes>\\right\b\\?.|\\end\b|[})\]])"
    r"|(?P<clause> \\ \\text\{(?:and|or)\}|(?<=,)\\ )|(?P<sign> (?:[-+=<>]|\\[lgn]eq) )"
)
_GROUP = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_LAYERS = re.compile(rf"\\begin\{{(\w+)\}}(.*?)\\end\{{\1\}}|\\substack({_GROUP})")
_STACKED = re.compile(rf"(\\frac|[_^])({_GROUP})[_^]?({_GROUP})?")


def _width(latex: str) -> float:
    """An estimate, in letters. Of things set one above another, the widest counts."""

    def layers(found: re.Match[str]) -> str:
        return max((found[2] or found[3]).split(r"\\"), key=_width)

    def stacked(found: re.Match[str]) -> str:
        scale = 1 if found[1] == r"\frac" else 0.65
        return "x" * round(scale * max(_width(found[2]), _width(found[3] or "")))

    flat = _STACKED.sub(stacked, _LAYERS.sub(layers, latex))
    flat = re.sub(r"\\(left|right|text|operatorname)\b|\\(?=max|min|log)", "", flat)
    flat = re.sub(r"[-+=<>&]|\\([lgn]eq|sum|prod)(?![a-z])", " xx", flat)
    flat = re.sub(r"[{} ]", "", re.sub(r"\\(?:[A-Za-z]+|.)", "x", flat))
    return len(flat) - 0.3 * len(re.findall(r"[][(),]", flat))


def _pieces(formula: str, joint: str) -> list[str]:
    """Cut before each joint of one kind that is outside every bracket."""
    depth, cuts = 0, [0]
    for token in _TOKEN.finditer(formula):
        depth += bool(token["opens"]) - bool(token["closes"])
        if token[joint] and depth == 0:
            cuts.append(token.start())
    return [formula[start:end] for start, end in zip(cuts, [*cuts[1:], None])]


def in_lines(formula: str) -> str:
    """The formula with line breaks. What one pair of brackets holds stays on one line."""
    pieces = [formula]
    for joint in ("clause", "sign"):
        pieces = [y for x in pieces for y in (_pieces(x, joint) if _width(x) > _LINE else [x])]
    lines = pieces[:1]
    for piece in pieces[1:]:
        if _width(lines[-1] + piece) > _LINE:
            lines.append("{}")
        lines[-1] += piece
    return r" \\ ".join(lines)
