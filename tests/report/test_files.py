import re
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

from microbayes_host import InputError, run
from microbayes_host.checking.tolerance import Difference
from microbayes_host.cli import main
from microbayes_host.logs import write_csv
from microbayes_host.logs.rows import EXAMPLE_LOG
from microbayes_host.report import page, write_plot, write_report
from microbayes_host.report.findings import examine
from microbayes_host.report.packing import Thinner
from microbayes_host.report.panels import estimate_panels, time_axis
from support.flights import fly


def body_of(path):
    return path.read_text(encoding="utf-8").partition("<script")[0]


def headlines(path):
    return re.findall("<h2>(.*?)</h2>", body_of(path))[:2]


@pytest.mark.parametrize(
    ("command", "board"),
    [
        ("check", "The board agrees with the twin."),
        ("run --filter particle", "No board was checked."),
        ("run --smooth --set r=50", "No board was checked."),
        ("tune", "No board was checked."),
    ],
)
def test_each_command_writes_a_page_and_a_picture(log, tmp_path, command, board):
    name, *options = command.split()
    report, plot = tmp_path / "r.html", tmp_path / "p.png"
    arguments = [name, "level", str(log), *options, f"--report={report}", f"--plot={plot}"]
    assert CliRunner().invoke(main, arguments, catch_exceptions=False).exit_code == 0
    assert headlines(report) == [board, "The estimate can be trusted."]
    assert "<td>102</td><td>100</td><td>value</td>" in body_of(report)
    assert ("time of a step" in body_of(report)) == (name == "check")
    assert ("95% interval" in body_of(report)) == (name == "tune")
    estimate_blue = np.abs(imread(plot)[..., :3] * 255 - [0, 0x72, 0xB2]).max(axis=2) < 30
    assert estimate_blue.any(axis=0).mean() > 0.8


def test_a_board_that_disagrees_is_said_to(checked, tmp_path):
    failed = replace(checked, difference=Difference(7, "level", 1.0, 2.0, 0.1, ""))
    write_report(failed, tmp_path / "r.html")
    assert headlines(tmp_path / "r.html")[0] == "The board does not agree with the twin."
    assert "step 7 (line 9" in body_of(tmp_path / "r.html")


def test_a_failure_leaves_the_old_file_and_an_input_is_kept(checked, log, tmp_path, monkeypatch):
    report = tmp_path / "r.html"
    report.write_text("old")
    monkeypatch.setattr(page, "_data", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_report(checked, report)
    with pytest.raises(InputError, match="overwrite an input"):
        write_report(checked, log, [log])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "value", [[1.0], [2.0] * 20, [np.nan] * 3, [np.nan, 1, np.inf, 1e300, -1e300, 1, 2]]
)
@pytest.mark.filterwarnings("error")
def test_odd_logs_are_drawn(tmp_path, value):
    columns = {"t": np.arange(len(value)), "value": np.array(value), "other": np.ones(len(value))}
    write_csv(tmp_path / "log.csv", columns)
    with np.errstate(all="ignore"):
        result = run("level", tmp_path / "log.csv")
    result = replace(result, model=replace(result.model, name="$\\bad{ 温度"))
    write_report(result, tmp_path / "r.html")
    write_plot(result, tmp_path / "p.svg")
    assert "too few" in headlines(tmp_path / "r.html")[1] or len(value) == 20
    assert "<svg" in (tmp_path / "p.svg").read_text(encoding="utf-8")


def drawn(result):
    panels, _ = estimate_panels(result, examine(result)[0])
    return {panel.title: dict(panel.traces) for panel in panels}


def test_readings_are_drawn_on_the_scale_of_what_they_measure(tmp_path):
    flight = fly("drone", rate=10, noise=0.5, seconds=5)
    write_csv(tmp_path / "log.csv", {name: flight[name] for name in ("t", "pressure")})
    altitude = drawn(run("altitude", tmp_path / "log.csv"))["altitude (m)"]
    assert altitude["reading"] == pytest.approx(flight["altitude"], abs=0.01)
    tilt = run("tilt", EXAMPLE_LOG)
    _, ay, az = tilt.rows.z.T
    assert drawn(tilt)["roll (deg)"]["reading"] == pytest.approx(np.degrees(np.arctan2(ay, az)))


def test_runs_are_laid_end_to_end(tmp_path):
    write_csv(tmp_path / "log.csv", {"t": np.arange(100) % 50, "value": np.arange(100)})
    assert time_axis(run("level", tmp_path / "log.csv"))[0].tolist() == list(range(100))


@given(st.lists(st.floats(-1e9, 1e9) | st.just(np.nan), min_size=1), st.integers(1, 40))
def test_thinning_keeps_the_extremes(values, most):
    values, thinner = np.array([*values, 0.0]), Thinner(len(values) + 1, 1, most)
    thinned = thinner.extremes(values)
    assert len(thinned) == len(thinner.samples(values)) <= most + 2
    assert (np.nanmin(thinned), np.nanmax(thinned)) == (np.nanmin(values), np.nanmax(values))
