import csv
import io

import numpy as np
import pytest

from bsjax.io.export import csv_text, write_csv


def parsed(text, delimiter=","):
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))


def test_every_float_comes_back_exactly():
    values = np.random.default_rng(0).integers(0, 2**64, 2000, dtype=np.uint64).view(np.float64)
    values = np.append(values, [np.inf, -np.inf, np.nan, 5e-324, -0.0])
    back = [float(cell) for (cell,) in parsed(csv_text({"v": values}))[1:]]
    np.testing.assert_array_equal(back, values)


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "a;=1+1;", 'a\n"=1'])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_text_is_no_formula_whatever_the_spreadsheets_separator(text, delimiter):
    written = csv_text({"n": [1], text: [text]})
    cells = [cell.strip() for row in parsed(written, delimiter) for cell in row]
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    assert parsed(written)[1][1].replace("'", "") == text


def test_harmless_text_is_unchanged():
    labels = ["-40", "a-b", 'the "old" rig, B', " padded ", "two\nlines", "", "<script>"]
    assert [cell for (cell,) in parsed(csv_text({"group": labels}))[1:]] == labels


def test_rows_with_different_keys_and_numpy_scalars():
    rows = [{"a": np.float32(0.5), "b": np.True_}, {"c": np.array(3), "a": None}]
    assert csv_text(rows) == "a,b,c\n0.5,TRUE,\n,,3\n"


def test_only_a_file_beyond_ascii_gets_a_byte_order_mark(tmp_path):
    write_csv(tmp_path / "a.csv", {"g": ["x"]})
    write_csv(tmp_path / "b.csv", {"g": ["20 °C"]})
    assert (tmp_path / "a.csv").read_bytes() == b"g\nx\n"
    assert (tmp_path / "b.csv").read_bytes() == "g\n20 °C\n".encode("utf-8-sig")


@pytest.mark.parametrize("table", [{"a": [1, 2], "b": [1]}, {"a": "text"}, {"a": np.ones((2, 2))}, []])
def test_a_bad_table_leaves_the_old_file(tmp_path, table):
    path = tmp_path / "a.csv"
    path.write_text("old")
    with pytest.raises(ValueError, match="column"):
        write_csv(path, table)
    assert path.read_text() == "old"
