"""Figures from the second process are those of the first, and no failure of that process loses one."""

import subprocess
import time

import matplotlib.pyplot as plt
import pytest

import bayescr as bcr
from bayescr import machine
from bayescr.cli import main
from bayescr.report import canvas, painter, pixels


def figure(title):
    sheet = canvas.Sheet(figsize=(3, 2))
    [ax] = sheet.panels()
    ax.plot([0, 20_000], label="Fish")
    ax.set_title(title)
    canvas.counts_axis(ax.yaxis)
    return sheet.finished()


@pytest.fixture
def started(monkeypatch):
    processes = []

    def second_python(code, pipes):
        processes.append(machine.second_python(code, pipes))
        return processes[-1]

    monkeypatch.setattr(painter, "second_python", second_python)
    with machine.using_cores(2):
        yield processes


def test_the_second_process_gives_the_same_bytes_and_then_ends(started, monkeypatch):
    expected = pixels.png(figure("A"))
    monkeypatch.setattr(painter, "png", lambda _: pytest.fail("It was rendered here."))
    with painter.in_second_process():
        later = painter.png_later(figure("A"))
        time.sleep(0.5)  # A figure that has not yet been sent would be rendered here.
        assert later() == expected
    assert started[0].poll() is not None


@pytest.mark.parametrize(
    "code", [painter._SERVE, "raise SystemExit", "print('Welcome!', flush=True); input()"]
)
def test_each_figure_comes_back_whatever_that_process_does(code, started, monkeypatch):
    monkeypatch.setattr(painter, "_SERVE", code)
    before = plt.get_fignums()
    with painter.in_second_process():
        found = [painter.png_later(figure(title)) for title in "ABC"]
        assert [later() for later in found] == [pixels.png(figure(title)) for title in "ABC"]
    assert plt.get_fignums() == before


def test_a_missing_glyph_is_still_reported(started):
    with painter.in_second_process():
        later = painter.png_later(figure("\U0010fffd"))
        with pytest.warns(UserWarning, match="missing from"):
            assert later().startswith(b"\x89PNG")


def test_one_core_starts_no_process(started):
    with machine.using_cores(1), painter.in_second_process():
        assert painter.png_later(figure("A"))().startswith(b"\x89PNG")
    assert not started


def test_that_process_ends_when_its_input_does():
    with machine.second_python(painter._SERVE, subprocess.PIPE) as process:
        assert process.communicate(timeout=120)[0] == b""


@pytest.mark.long
def test_a_comparison_with_delays_has_the_same_report_on_any_number_of_cores(tmp_path):
    data, _ = bcr.simulate_trap(years=1, strata=10, delays=[0.6, 0.4], seed=1)
    fits = {"free": bcr.WithinYear(data), "curve": bcr.Spline(data)}
    files = [str(model.fit(seed=1, draws=200).save(tmp_path / f"{name}.nc")) for name, model in fits.items()]
    for cores in (1, 2):
        with machine.using_cores(cores):
            assert main(["compare", *files, "--out", str(tmp_path / str(cores))]) == 0
    assert (tmp_path / "1/report.html").read_text() == (tmp_path / "2/report.html").read_text()
