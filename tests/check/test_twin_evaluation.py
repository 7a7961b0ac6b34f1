"""Tapes give the twin what jets give it, and threads do not disturb each other."""

import math
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from microbayes_host import twin
from microbayes_host.twin.evaluation import Evaluator
from microbayes_host.twin.replaying import ReplayingEvaluator
from support.moves import MOVES, model_of


@pytest.mark.parametrize("name", MOVES)
@given(rows=arrays(float, (12, 4), elements=st.integers(-16, 16).map(lambda k: k / 8)))
def test_tapes_agree_with_jets(name, rows):
    model = model_of(MOVES[name])
    jets, tapes = Evaluator(model), ReplayingEvaluator(model)
    expected = np.full((len(rows), 2, 3), np.nan)
    for row, table in zip(rows, expected, strict=True):
        point = None, row[:2], row[2:].tolist()
        try:
            table[:] = np.column_stack(jets.linearise(*point))
        except (ValueError, ArithmeticError) as error:
            with pytest.raises(type(error)):
                tapes.linearise(*point)
        else:
            np.testing.assert_allclose(np.column_stack(tapes.linearise(*point)), table, atol=1e-13)
    together = np.dstack(tapes.linearise_all(None, rows[:, :2], rows[:, 2:]))
    np.testing.assert_allclose(together, expected, atol=1e-13)


def test_a_model_may_read_what_changes_during_a_run():
    gain = [1.0]
    model = model_of(lambda x, u, dt, p: (gain[0] * x[0], x[1]))

    def change(row, _twin):
        gain[0] = row + 1.0

    estimates = twin.run(model, np.full((6, 1), np.nan), dt=1, after_row=change)
    assert estimates.x[:, 0].tolist() == [1, 1, 2, 6, 24, 120]


def test_two_threads_step_two_filters_of_one_model():
    # The motion's root of 0 is flat. Under the rule for sensors, it would refuse every step.
    model = model_of(
        lambda x, u, dt, p: (math.sin(x[0]) + math.sqrt(x[1] - x[1]), max(x[1], 0.1)),
        lambda x, known, p: math.hypot(x[0], x[1]),
    )

    def steps(seed):
        f = twin.KalmanFilter(model)
        readings = np.random.default_rng(seed).normal(1, 0.3, 400)
        return [(f.step(z, dt=0.1), f.x.tolist(), f.P.tolist()) for z in readings]

    alone, interval = [steps(1), steps(2)], sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(2) as pool:
            together = list(pool.map(steps, (1, 2)))
    finally:
        sys.setswitchinterval(interval)
    assert together == alone and all(completed for completed, _, _ in alone[0])


def test_a_model_may_remember_its_last_dt():
    last = [None, None]

    def move(x, u, dt, p):
        if dt != last[0]:
            last[:] = dt, math.exp(-dt)
        return last[1] * x[0], x[1]

    dt = [0, 1, 1, 2, 2, 1]
    estimates = twin.run(model_of(move), np.full((6, 1), np.nan), dt=dt)
    np.testing.assert_allclose(estimates.x[:, 0], np.exp(-np.cumsum(dt)))
