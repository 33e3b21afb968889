"""The bookkeeping of experiments/papers: verdicts on cells, and results written into the manual."""

import numpy as np
import pytest

from experiments.papers import park_padgett
from experiments.papers.cells import Cell, score, with_error
from experiments.papers.pages import Page

SIGNS = np.resize([-1.0, 1.0], 10_000)  # A study of 1,000 of these has a standard error of 0.0316.


def test_a_cell_is_judged_by_the_papers_standard_error_and_rounding():
    cells = [Cell.of(printed, SIGNS) for printed in ("0.094", "-0.096", "0.1", "0.100")]
    assert [cell.within for cell in cells] == [True, False, True, False]
    assert str(cells[1]) == "-0.096 / 0.00(1) **✗ -3.0**"
    assert score([cells, ["text"]]) == "2 of 4"


def test_a_failed_replicate_is_never_averaged_away():
    with pytest.raises(ValueError, match="1 of 2"):
        with_error([1.0, np.nan])


def test_only_the_tables_that_were_made_are_rewritten(tmp_path):
    path = tmp_path / "paper.md"
    path.write_text(before := "Text\n<!-- a -->\nold\n<!-- end -->\n<!-- b -->\nkept\n<!-- end -->\n")
    page = Page("paper", tmp_path)
    page.table("a", ["x"], [[1]])
    page.update(tmp_path)
    assert path.read_text() == before.replace("old", "\n| x |\n| --- |\n| 1 |\n")
    page.table("c", ["x"], [])
    with pytest.raises(ValueError, match="no place"):
        page.update(tmp_path)


def test_absent_data_are_skipped_with_a_notice(tmp_path):
    page = Page("paper", tmp_path)
    park_padgett.fibres(page, "fibres.csv", "y", "x")
    assert "skipped the single fibres: fibres.csv" in page.write(tmp_path).read_text()
