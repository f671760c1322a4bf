"""The report's HTML: one file with its styles, formulas and pictures inside."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from fluid.model.version import VERSION
from fluid.view.plots.panels import panels, rendered
from fluid.view.text.html import to_html

if TYPE_CHECKING:
    from symbolic.results import Claim

PAPER = (
    "Kriouile, Assaad and Larranaga, Asymptotically Optimal Delay-aware Scheduling in Queueing "
    "Systems"
)
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def pictures(*results: Any) -> str:
    """One image for each panel, so that they can stack on a narrow screen."""
    images = []
    for result in results:
        for panel in panels(result).values():
            figure = Figure(figsize=(5.2, 3.9))  # cropped when saved, so it needs no layout pass
            panel(figure.add_subplot())
            data = base64.b64encode(rendered(figure, "svg")).decode()
            title = escape(figure.axes[0].get_title("left"))
            images.append(f'<img alt="{title}" src="data:image/svg+xml;base64,{data}">')
    return f'<div class="plots">{"".join(images)}</div>'


def folded(summary: str, body: str, *, shown: bool = False) -> str:
    """`summary` and `body` are HTML."""
    return f"<details{' open' * shown}><summary>{summary}</summary>{body}</details>"


def claim_entry(claim: Claim, *, shown: bool = False) -> str:
    from fluid.view.text.proofs import claim_body, verdict_of

    badge = f'<span class="verdict {claim.verdict}">{verdict_of(claim)}</span>'
    summary = f"<strong>{claim.id}</strong> {badge} {escape(claim.title)}"
    return folded(summary, to_html(claim_body(claim)), shown=shown)


def page(name: str, findings: Sequence[str], sections: Sequence[tuple[str, str]]) -> str:
    title = escape(f"Fluid-limit report: {name}")
    links = "".join(f'<a href="#s{k}">{escape(text)}</a>' for k, (text, _) in enumerate(sections))
    body = "\n".join(
        f'<section><h2 id="s{k}">{escape(text)}</h2>\n{html}</section>'
        for k, (text, html) in enumerate(sections)
    )
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,"><title>{title}</title>
<style>{Path(__file__).with_name("report.css").read_text("utf-8")}</style></head>
<body><main><h1>{title}</h1>
<ul class="findings">{"".join(f"<li>{escape(finding)}</li>" for finding in findings)}</ul>
<nav>{links}</nav>
{body}
<footer>Made by whittle-fluid {VERSION}. Equation and result numbers are those of {PAPER}.
Every number on this page is in report.json.</footer></main></body></html>
"""
