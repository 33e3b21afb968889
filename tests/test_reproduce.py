"""The bookkeeping of experiments/papers: verdicts on cells, and results written into the manual."""

import shutil
import tomllib

import numpy as np
import pytest
from matplotlib.figure import Figure

import bsjax
from experiments.papers import park_padgett
from experiments.papers.cells import Cell, score, with_error
from experiments.papers.pages import ROOT, Page

SIGNS = np.resize([-1.0, 1.0], 10_000)  # A study of 1,000 of these has a standard error of 0.0316.
CONFIG = tomllib.loads((ROOT / "configs/papers/park_padgett.toml").read_text(encoding="utf-8"))
TABLE_II = CONFIG["recovery"]["tables"][0]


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
    park_padgett.fibres(page, file="fibres.csv", y="y", x="x")
    assert "skipped the single fibres: fibres.csv" in page.write(tmp_path).read_text()


def test_without_the_reconstruction_the_manual_stays_as_it_is(tmp_path):
    committed = ROOT / "docs/papers/park-padgett.md"
    shutil.copy(committed, tmp_path)
    page = Page("park-padgett", tmp_path)
    park_padgett.tows(page, TABLE_II, **CONFIG["tows"])
    assert page.update(tmp_path).read_bytes() == committed.read_bytes()
    assert "skipped Table II" in page.write(tmp_path / "out").read_text()


def test_a_figure_of_single_values_stays_out_of_the_manual(tmp_path):
    (tmp_path / "paper.md").write_text("")
    page = Page("paper", tmp_path)
    page.figure("values", Figure((1, 1)), in_manual=False)
    page.update(tmp_path)
    page.write(tmp_path / "out")
    assert list(tmp_path.rglob("*.png")) == [tmp_path / "out/figures/paper-values.png"]


def test_table_ii_on_the_reconstructed_tows(shared):
    page, source = Page("paper", shared / "data"), dict(CONFIG["tows"])
    _, weibull_aic = source.pop("weibull")
    if (data := page.read("the tows", **source)) is None:
        pytest.skip(page.notes[0])
    for name, values, _, aic in TABLE_II["printed"]:
        params = dict(zip(park_padgett.NAMES, values, strict=False))
        assert park_padgett.aic_at(name, params, data) == pytest.approx(aic, abs=1e-4)
    # Six are the reference values that come with the file. The paper prints the last, without estimates.
    maxima = {"damage-a": -42.5446, "damage-b": -42.5185, "damage-c": -42.5179, "damage-a3": -42.6097}
    maxima |= {"damage-b3": -44.4955, "damage-c3": -43.4838, "power-weibull": weibull_aic}
    fits = bsjax.papers.damage_selection(data).fits
    assert {name: fit.aic for name, fit in fits.items()} == pytest.approx(maxima, abs=1e-4)
