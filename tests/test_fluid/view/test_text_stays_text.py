import csv

import matplotlib.text

import fluid
from fluid.view.plots.panels import figure_of, panels, rendered


def test_names_reach_the_terminal_as_written(cli, hostile):
    for command in ("index", "solve", "trajectory"):
        out = cli(command, hostile.path).out
        assert [name for name in hostile.names if name not in out] == []


def test_names_reach_plot_labels_as_written_and_are_not_typeset(hostile):
    system = fluid.load(hostile.path)
    for result in (
        fluid.whittle_index(system),
        fluid.spectrum(system),
        fluid.simulate(system, 14, 50),
    ):
        figure = figure_of(list(panels(result).values()))
        assert rendered(figure, "png").startswith(b"\x89PNG")
        plain = {
            t.get_text() for t in figure.findobj(matplotlib.text.Text) if not t.get_parse_math()
        }
        assert set(hostile.names) <= plain


def test_names_reach_the_csv_as_written_and_start_no_formula(tmp_path, hostile):
    vary = {"=1+1.buffer": [2, -1]}
    fluid.sweep(fluid.load(hostile.path), vary, tmp_path / "s.csv", slots=0, workers=1)
    with (tmp_path / "s.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    assert all(f"threshold[{name}]" in header for name in hostile.names)
    assert [cell for row in (header, *rows) for cell in row if cell[:1] in tuple("=+-@")] == ["-1"]


def test_a_notebook_gets_names_escaped(hostile):
    html = fluid.solve(fluid.load(hostile.path))._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html


def test_the_latex_compiles_and_prints_names_as_written(typeset, hostile):
    lines = [["index", hostile.path], ["spectrum", hostile.path], ["attractor", "cycle"]]
    lines += [["kurtz", "cycle", "--replications", "50"], ["solve", "singular"]]
    lines += [["refine", "seir"], ["spectrum", "malware"], ["derive", "--model", "malware"]]
    text = typeset(lines)
    assert [name for name in hostile.names[:4] if name not in text] == []
