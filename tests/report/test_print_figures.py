"""`report --figures`."""

import re

import pytest
from matplotlib import style
from matplotlib.text import Text

from rtm10.report import print_figures
from rtm10.report.catalogue import FIGURES
from tests.support.amended import amended_archive
from tests.support.commands import assert_refused
from tests.support.reports import days_of
from tests.support.samples import saved, two_days


def assert_fit_for_print(pdf):
    width_pt = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
    assert width_pt * 25.4 / 72 == pytest.approx(170)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf and b"/Subtype /Image" not in pdf


def test_each_figure_is_a_vector_pdf_with_nothing_clipped(
    cli, night, tmp_path, tmp_path_factory, monkeypatch
):
    drawn, fit = [], print_figures.fit_for_print
    monkeypatch.setattr(print_figures, "fit_for_print", lambda *a: drawn.append(a[0]) or fit(*a))
    archive, folder = amended_archive(night, tmp_path_factory), tmp_path / "figures"
    maps = two_days(tmp_path, "A", 3.0) + two_days(tmp_path, "B", 5.0)
    result = cli("report", archive, *maps, "--figures", folder)
    assert (result.returncode, result.stdout) == (0, "")
    assert {path.stem for path in folder.iterdir()} == {*FIGURES} - {"local-time", "daily-range"}
    for path in folder.iterdir():
        assert_fit_for_print(path.read_bytes())
    for figure in drawn:
        with style.context(["default", print_figures._STYLE]):
            figure.draw_without_rendering()
            ink = figure.get_tightbbox()
        assert (ink.min >= 0).all() and (ink.max <= figure.get_size_inches()).all()
        texts = {t.get_text(): t.get_size() for t in figure.findobj(Text) if t.get_text()}
        assert min(texts.values()) >= 7 and "Simulated data" in texts
        assert not figure.get_suptitle()


def test_the_figures_of_whole_days_are_vectors_too():
    pdfs = print_figures.as_pdfs(days_of(4))
    assert {*pdfs} == {"tec", "local-time", "daily-range"}
    assert_fit_for_print(pdfs["local-time"])


@pytest.fixture
def table(tmp_path):
    rows = "".join(f"2009-11-11T15:{n}0:00Z,,,5,\n" for n in range(6))
    return saved(tmp_path / "tec.csv", f"time,q_k,u_k,tec_tecu,flags\n{rows}")


def test_the_page_and_the_figures_appear_together_or_not_at_all(cli, table, tmp_path, monkeypatch):
    arguments = "report", table, "--figures", tmp_path, "-o", tmp_path / "page.html"
    old = saved(tmp_path / "tec.pdf", "old"), saved(tmp_path / "maps.pdf", "old")

    def full_disk(_path):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("rtm10.report.writing.text_output", full_disk)
        assert_refused(cli(*arguments), "No space")
    assert {*tmp_path.iterdir()} == {table, *old} and old[0].read_text() == "old"
    assert "maps.pdf is left from before" in cli(*arguments).stderr
    assert old[0].read_bytes().startswith(b"%PDF") and (tmp_path / "page.html").exists()


def test_refusals(cli, table, night, tmp_path):
    named = saved(tmp_path / "maps.pdf", table.read_text())
    assert_refused(cli("report", named, "--figures", tmp_path), "is an input")
    assert_refused(cli("report", table, "--figures", tmp_path / "a" / "b"), "does not exist")
    assert_refused(cli("report", table, "--figures", table), "is a file")
    assert_refused(cli("report", table, "--figures", tmp_path / "x", "-o", tmp_path / "x"), "both")
    empty = saved(tmp_path / "empty.csv", table.read_text().replace(",5,", ",,bad_turn"))
    assert_refused(cli("report", empty, "--figures", tmp_path / "x"), "no figure")
    assert not (tmp_path / "x").exists()
