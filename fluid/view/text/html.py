"""Blocks as HTML. Formulas become MathML, which browsers typeset with no script and no network."""

import re
from collections.abc import Callable, Iterable
from html import escape

from fluid.view.text.blocks import Block, Heading, Table, Text
from fluid.view.text.describe import describe

_SCRIPT = r"(?:\{([^{}]*)\}|\(([^()]*)\)|([^\W_]+))"


def to_html(blocks: Iterable[Block], scripts: bool = False) -> str:
    """`scripts` is for text that holds no user's names."""
    return "\n".join(_block(block, with_scripts if scripts else escape) for block in blocks)


def with_scripts(text: str) -> str:
    """Escaped text, with the n of a_n lowered and that of x^n raised."""
    text = escape(text.replace(">=", "≥").replace("<=", "≤"))
    for mark, tag in ((r"(?<=[^\W_])(?<![A-Za-z]{5})_", "sub"), (r"\^", "sup")):
        text = re.sub(mark + _SCRIPT, rf"<{tag}>\1\2\3</{tag}>", text)
    return text


def notebook_html(result: object) -> str | None:
    """The two classes keep a notebook's MathJax from reading a name with $ in it as mathematics."""
    blocks = describe(result)
    return f'<div class="tex2jax_ignore mathjax_ignore">{to_html(blocks)}</div>' if blocks else None


def _math(latex: str) -> str:
    from latex2mathml.converter import convert

    return convert(latex).replace('display="inline"', 'displaystyle="true"')


def _block(block: Block, escape: Callable[[str], str]) -> str:
    if isinstance(block, Heading):
        return f"<h4>{escape(block.text)}</h4>"
    if isinstance(block, Text):
        text = (
            f"<strong>{escape(block.text)}</strong>" if block.tone == "lead" else escape(block.text)
        )
        return f'<p class="{block.tone}">{text}</p>'
    if isinstance(block, Table):
        head = "".join(f"<th>{escape(name)}</th>" for name in block.header)
        rows = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in block.rows)
        body = "\n".join(f"<tr>{row}</tr>" for row in rows)
        table = f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>"
        return f'<div class="wide">{table}</div>'
    label = f'<p class="step">{escape(block.label)}</p>' if block.label else ""
    where = f' <span class="where">for {_math(block.where[1])}</span>' if block.where else ""
    return f'{label}<div class="wide formula">{_math(block.latex)}{where}</div>'


def folded(summary: str, body: str) -> str:
    """`summary` and `body` are HTML."""
    return f"<details><summary>{summary}</summary>{body}</details>"
