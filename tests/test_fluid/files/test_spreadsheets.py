from fractions import Fraction

import pytest

import fluid
from fluid.files.matrix_file import read_list, read_matrix

MATRIX = [[Fraction(1, 4), Fraction(3, 4)], [0, 1]]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "data.csv").write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0.25,0.75\n0,1",
        "0,25;0,75\r\n0;1\r\n",
        "0,25\t0,75\n0\t1\n",
        "0.25 0.75\n 0   1\n",
        '"0,25","0,75"\n0,1\n',
        "sep=;\n1/4;75%\n0;1\n",
        "good,bad\n0.25,0.75\n0,1\n",
        "good,0.25,0.75\nbad,0,1\n",
        ",0,1\n0,0.25,0.75\n1,0,1\n",
        "0,1\n0.25,0.75\n0,1\n",
        "0,0.25,0.75\n1,0,1\n",
        "state,good,bad\n1,0.25,0.75\n2,0,1\n",
        "Table 2, resting;;\n\nfrom/to;s0;s1\ns0;0,25;0,75\n;;\ns1;0;1\n\n",
        ",0.25,0.75,\n,0,1,\n",
        "# resting\ngood,bad,state\n0.25,0.75,good\n0,1,bad\n",
    ],
)
def test_a_matrix_as_people_save_it_is_the_clean_one(saved, text, encoding):
    assert read_matrix(saved(text, encoding)).values == MATRIX


def test_a_first_row_of_zero_and_one_is_data_in_a_square_matrix(saved):
    assert read_matrix(saved("0,1\n1,0\n")).values == [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,25,0,75\n0,1\n", "line 2: has 2 cells where line 1 has 4"),
        ("0.5,0.5,0\n0.5,,0.5\n0,0,1\n", "line 2: number 2 is empty"),
        ("0.25,0.75\n0,x\n", "line 2: 'x' is not a finite number"),
        ("0.5,0.5\n0.25,0.75\n0,1\n", "3 rows of 2 numbers"),
        ("#DIV/0!,0.75\n0,1\n", "line 1: '#DIV/0!' is not a finite number"),
        pytest.param("0," * 6_000, "past the limit", id="too wide"),
        ("words\n", "holds no numbers"),
    ],
)
def test_an_unclear_matrix_is_refused_with_its_line(saved, text, message):
    with pytest.raises(fluid.InputError, match=message):
        read_matrix(saved(text))


@pytest.mark.parametrize("text", ["0,1,5\n", "cost\n0\n1\n5\n", "a,0\nb,1\nc,5\n", "cost;0;1;5"])
def test_a_list_is_one_row_or_one_column(saved, text):
    assert read_list(saved(text)).values == [0, 1, 5]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("3\n0\n12\n", None),
        ("packets\n3\n0\n12\n\n", None),
        ("Uplink, 3 slots\n\npackets\n3\n0\n12", None),
        ("time,packets\n09:00,3\n09:01,0\n09:02,12\n", None),
        ("slot,Packets\n1,3\n\n2,0\n,\n3,12.0\n", "packets"),
        ("Packets\nslot;load;packets\r\n1;0,5;3\r\n2;0,25;0\r\n3;1,5;12,0\r\n", "packets"),
        ("when,packets\n2026-01-01 10:00,3\n2026-01-01 10:01,0\n2026-01-01 10:02,12\n", "packets"),
    ],
)
def test_a_trace_as_people_save_it_is_the_clean_one(saved, text, column):
    assert fluid.read_trace(saved(text), column) == [3, 0, 12]


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("slot,packets\n1,3\n2,\n3,4\n", "packets", "line 3: the packet count is empty"),
        ("slot,packets\n1,3\n2\n", "packets", "line 3: the packet count is empty"),
        ('3\n""\n4\n', None, "line 2: the packet count is empty"),
        ("3\n-1\n", None, "line 2: packet count: must be a whole number"),
        ("-1\n3\n", None, "line 1: packet count"),
        ("NaN\n3\n", None, "line 1: packet count"),
        ("packets\ninf\n3\n", None, "line 2: packet count"),
        ("packets\nabout 3\n3\n", None, "line 2: packet count"),
        ("site,packets\nLyon,\nNice,3\n", None, "line 2: the packet count is empty"),
        ("3\n2.5\n", None, "line 2: packet count"),
        ("n;packets\n1;1.000\n", "packets", "line 2: '1.000' is ambiguous"),
        ("n,packets\n1,1,000\n", "packets", "line 2: has more cells"),
        ("n,packets\n1,3\nTotal,3\n", "packets", "line 3: 'Total' looks like a summary"),
        ("slot,packets\n1,3\n", None, r"name one with column \(slot, packets\)"),
        ("slot,packets\n1,3\n", "packet", "did you mean 'packets'"),
        ("packets\n", None, "holds no packet counts"),
    ],
)
def test_no_cell_of_a_trace_is_dropped_or_guessed(saved, text, column, message):
    with pytest.raises(fluid.InputError, match=rf"data\.csv: .*{message}"):
        fluid.read_trace(saved(text), column)


@pytest.mark.parametrize("text", ["arm,2\narm,0\narm,1", "Order\nState;Class\n2;arm\n0;arm\n1;arm"])
def test_an_order_file_lists_cells_from_the_first_served(saved, text):
    served = fluid.serve_probabilities(fluid.load("cycle"), [0.5, 0.3, 0.2], saved(text))
    assert served == pytest.approx([0.4, 0, 1])


def test_no_row_of_an_order_file_is_dropped(saved):
    with pytest.raises(fluid.InputError, match="'four' is not a finite number"):
        fluid.spectrum(fluid.load("machine-repair"), saved("machine,four\nmachine,3\n"))


def test_a_blank_line_in_a_single_column_is_pointed_out(saved):
    with pytest.warns(fluid.ModelWarning, match="line 3: skipped 1 blank"):
        assert fluid.read_trace(saved("packets\n3\n\n4\n")) == [3, 4]


@pytest.mark.parametrize(
    "text",
    [
        "0.7,0,0,0,0,0,0\n0,0.3,0,0\n",
        "alarms;0;1;0;0\ntelemetry;1;0;0;0;0;0;0\n",
        "class,0,1,2,3,4,5,6\ntelemetry,70%,0,0,0,0,0,0\nalarms,0,30%,0,0,,,\n",
    ],
)
def test_a_start_file_has_one_row_for_each_class(saved, text):
    first = fluid.trajectory(fluid.load("sensors"), saved(text), 0).fluid[0]
    assert [part.tolist() for part in first] == [[0.7, 0, 0, 0, 0, 0, 0], [0, 0.3, 0, 0]]
