"""The short form of `python -m tools.benchmark faults recovery`."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support import fault_trial, mishaps


def test_at_most_2_percent_of_runs_are_wrong_for_long_without_a_flag(tmp_path):
    runs = list(itertools.product(fault_trial.MODELS, fault_trial.KINDS))
    unflagged = [run for run in runs if fault_trial.attempt(*run, 0, tmp_path).unflagged]
    assert len(unflagged) <= 0.02 * len(runs), unflagged


@pytest.mark.parametrize("name", fault_trial.MODELS)
def test_the_native_engine_agrees_with_the_twin_through_a_kidnapping(name, tmp_path, builtin):
    assert fault_trial.attempt(name, "kidnapping", 0, tmp_path, builtin).agrees


@pytest.fixture(scope="module")
def motion():
    return mishaps.compiled_class("motion")


@settings(max_examples=300)
@given(st.floats(0.002, 0.2), st.floats(1.5, 7), st.integers(0, 60), st.integers(1, 60))
def test_a_burst_overshoots_by_under_a_quarter(motion, dt, size, before, length):
    overshoot, rows = mishaps.burst(motion(), dt, 0.1 * 10**size, before, length)
    assert overshoot < 0.25 and rows <= 16


def test_tilt_is_back_within_12_seconds_of_any_knock():
    tilt = mishaps.compiled_class("tilt")
    angles = (4, 10, 45, 180)
    assert max(mishaps.knock(tilt(), angle, 50, seed=angle) for angle in angles) < 12


def test_carried_robots_are_found():
    beacons = mishaps.compiled_class("beacons")
    trials = [mishaps.kidnapping(beacons, seed) for seed in range(100)]
    assert sum(noticed <= 20 and error < 0.5 for noticed, error in trials) >= 95
