"""The manual's examples are tests.

A `toml` or `csv` block after a line that ends in `NAME`: is saved as that file. In `sh` blocks each
whittle-fluid command must succeed. In `python` blocks, a comment after print(…) is its output.
"""

import re
import shlex
from pathlib import Path

import pytest
from matplotlib import pyplot

import fluid
import symbolic
from fluid.cli.main import app
from symbolic.logic.rules import TRUSTED

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:`([\w.-]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run_and_the_links_lead_somewhere(page, cli, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for file, language, code in BLOCK.findall(text):
        if file:
            Path(file).write_text(code)
        elif language == "python":
            exec(code, names)
            assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)
            pyplot.close("all")
        elif language == "sh":
            for line in re.findall(r"^whittle-fluid (.*)", code.replace("\\\n", ""), re.MULTILINE):
                command, target = re.fullmatch(r"(.*?)(?: > ([\w.]+))?", line).groups()
                if "--scheduler" not in command:  # the sweep tests start a scheduler of their own
                    result = cli(*shlex.split(command, comments=True))
                    assert result.status == 0, line
                    Path(target or "output").write_text(result.out)
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link


def test_every_command_name_and_rule_is_documented():
    commands, python, proofs = (
        (ROOT / "docs" / f"{p}.md").read_text() for p in ("commands", "python", "proofs")
    )
    for command in app.registered_commands:
        assert f"`{command.callback.__name__.replace('_', '-')}" in commands
    for package in (fluid, symbolic):
        assert [
            n for n in package.__all__ if f"`{n}" not in python or not hasattr(package, n)
        ] == []
    assert all(f"`{rule}`" in proofs for rule in TRUSTED)


def test_the_citation_has_the_packages_version():
    assert f"\nversion: {fluid.__version__}\n" in (ROOT / "CITATION.cff").read_text()
