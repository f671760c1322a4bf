"""Blocks as HTML. Formulas become MathML, which browsers typeset with no script and no network."""

from collections.abc import Iterable
from html import escape

from fluid.view.text.blocks import Block, Heading, Table, Text
from fluid.view.text.describe import describe


def to_html(blocks: Iterable[Block]) -> str:
    return "\n".join(map(_block, blocks))


def notebook_html(result: object) -> str | None:
    """The two classes keep a notebook's MathJax from reading a name with $ in it as mathematics."""
    blocks = describe(result)
    return f'<div class="tex2jax_ignore mathjax_ignore">{to_html(blocks)}</div>' if blocks else None


def _math(latex: str) -> str:
    from latex2mathml.converter import convert

    return convert(latex).replace('display="inline"', 'displaystyle="true"')


def _block(block: Block) -> str:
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
