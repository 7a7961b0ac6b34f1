"""AutoFilter against known truths, in float32 as on a board."""

import ast
import inspect

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from microbayes import auto
from microbayes_host import InputError, check, run, tune
from microbayes_host.devices.float32 import in_float32
from microbayes_host.logs import write_csv
from support import signals

AutoFilter = in_float32(inspect.getsource(auto), "auto.py")["AutoFilter"]


def smoothed(readings, **options):
    return np.array([*map(AutoFilter(**options), np.asarray(readings).tolist())], float)


def noise(count, seed=1):
    return np.random.default_rng(seed).standard_normal(count)


@pytest.mark.parametrize(
    ("kind", "size", "scale", "offset"),
    [
        (signals.random_walk, 0.05, 1e-6, 0),
        (signals.random_walk, 2, 1e6, 1e9),
        (signals.sine, 40, 1, 101325),
        (signals.sine, 500, 1e-6, 3e-3),
        (signals.drift, 0.003, 30, 32768),
    ],
)
def test_it_is_near_the_best_fixed_gain_in_any_units(kind, size, scale, offset):
    truth = kind(np.random.default_rng(7), 1500, size)
    readings = truth + noise(1500)
    values = (smoothed(readings * scale + offset) - offset) / scale
    assert signals.error(values, truth) < 1.3 * signals.fixed_gain(readings, truth)


def test_real_ranges_with_bursts_of_outliers(shared):
    log = np.genfromtxt(shared / "data/clean/uwb_range.csv", delimiter=",", names=True)
    assert np.sqrt(np.nanmean((smoothed(log["position"]) - log["true_position"]) ** 2)) < 0.21


def test_it_rides_out_spikes_and_gaps_and_follows_a_step():
    truth = np.repeat([5.0, 40.0, -30.0], 300)
    readings = truth + noise(900)
    readings[[100, 200, 201, 202, 450]] = 1e6, -300, -300, -300, 1e30
    readings[500:530] = np.nan
    errors = np.abs(smoothed(readings) - truth)
    assert errors[np.r_[30:300, 303:600, 603:900]].max() < 3 and errors[850:].max() < 0.5


@pytest.mark.parametrize("level", [0, 3.3, -1e6])
def test_a_constant_stays_exact_and_a_later_change_is_followed(level):
    values = smoothed([level] * 100 + [level + 500] + [level] * 50 + [level + 1] * 30)
    assert values[:151] == pytest.approx(level, abs=1e-6) and values[-20:] == pytest.approx(
        level + 1, abs=0.2
    )


def test_a_coarse_reading_is_refined():
    truth = 20 + np.arange(2000) / 400
    assert signals.error(smoothed(np.round(truth + 0.2 * noise(2000))), truth) < 0.2


def test_the_rate_and_the_deviations_with_uneven_steps():
    steps = np.random.default_rng(2).uniform(0.005, 0.035, 1000)
    f, truth = AutoFilter(), 30 * np.cumsum(steps)
    rows = [
        (f(z, dt), f.sd, f.rate, f.rate_sd)
        for z, dt in zip((truth + noise(1000)).tolist(), steps.tolist(), strict=True)
    ]
    values, sd, rates, rate_sd = np.transpose(rows[200:])
    assert np.median(rates) == pytest.approx(30, rel=0.03)
    assert signals.error(np.r_[truth[:200], values], truth) < 0.4  # of the readings' noise
    assert (
        np.mean(np.abs(values - truth[200:]) < 3 * sd)
        > 0.97
        < np.mean(np.abs(rates - 30) < 3 * rate_sd)
    )


def test_smoothness_trades_noise_for_lag():
    readings = signals.random_walk(np.random.default_rng(3), 1000, 0.2) + noise(1000)
    quick, usual, smooth = (np.diff(smoothed(readings, smoothness=s)).std() for s in (0.2, 1, 8))
    assert quick > 1.2 * usual > 1.6 * smooth


@given(st.lists(st.none() | st.floats(width=32), max_size=60))
def test_no_reading_breaks_it(readings):
    f = AutoFilter()
    for reading in readings:
        value = f(reading)
        assert value is None or np.isfinite([value, f.rate]).all()


def test_it_needs_nothing_of_the_library():
    imports = [
        n
        for n in ast.walk(ast.parse(inspect.getsource(auto)))
        if isinstance(n, ast.Import | ast.ImportFrom)
    ]
    assert [node.module for node in imports] == ["math"]


@pytest.mark.parametrize("device", [None, "builtin"])
def test_the_commands_take_it(tmp_path, device):
    readings = np.repeat([1000.0, 1040.0], 150) + noise(300)
    readings[[0, 60, 70]] = np.nan, np.nan, 0
    write_csv(log := tmp_path / "log.csv", {"t": np.arange(300) ** 1.1, "adc": readings})
    result = check("auto", log, device=device, settings={"smoothness": 2})
    assert result.passed and result.trusted and result.float_bits == (64 if device else 32)
    assert result.counts()["recovered"] == 1 and np.isnan(result.columns()["value"][0])
    assert run("level", log, filter="auto").columns()["level"][-1] == pytest.approx(1040, abs=1)
    with pytest.raises(InputError, match="nothing to fit"):
        tune("auto", log)


def test_spikes_on_a_constant_never_get_through():
    f = AutoFilter()
    assert {f(z) for z in ([21.5] * 30 + [-127]) * 4} == {21.5} and f.sd == 0


def test_unsigned_counts_do_not_wrap():
    f = AutoFilter()
    assert [f(z) for z in np.array([512, 515, 510, 513, 509], "uint16")][-1] == pytest.approx(
        511, abs=2
    )


def test_readings_at_one_moment_are_averaged():
    f = AutoFilter()
    assert abs([f(z, 0) for z in noise(100).tolist()][-1]) < 0.5 and f.sd < 1


def test_a_steady_coarse_sensor_is_trusted(tmp_path):
    readings = [21.5] * 12 + (21.5 + (noise(60) > 0) / 16).tolist()
    (tmp_path / "log.txt").write_text("\n".join(map(str, readings)))
    assert run("auto", tmp_path / "log.txt").trusted
