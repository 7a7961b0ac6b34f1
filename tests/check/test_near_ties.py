"""Where float32 rounding decides, either decision passes."""

import numpy as np
import pytest

from microbayes_host import check, run
from support.runners import model_file


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(repr, row)) for row in rows)]) + "\n")
    return path


def test_readings_right_at_the_gate(tmp_path):
    # With P=0 the state stays put, and each reading lies within a rounding of 3 deviations.
    model = model_file(
        tmp_path, "LinearModel([[1]], [[1]], [[0]], [[0.7]], [0.1], [[0]], gate=3, patience=999)"
    )
    edge = 0.1 + 3 * 0.7**0.5
    log = write(tmp_path / "log.csv", "z0", [[edge + k * 1e-8] for k in range(-40, 40)])
    result = check(model, log, engine="native")
    assert result.passed, result.difference
    assert (result.estimates.outcomes != run(model, log).estimates.outcomes).any()


def test_readings_right_at_the_edge_of_the_domain(tmp_path):
    model = model_file(
        tmp_path,
        """Model(states='x', move=lambda x, u, dt, p: x, Q=0, x=[0.1], P=0,
        sensors=Sensor('z', lambda x, k, p: log(k[0] * 7 - x[0] * 21), R=1e9, known='k'))""",
    )
    log = write(tmp_path / "log.csv", "t,z,k", [[k, 0, 0.3 + k * 1e-8] for k in range(-20, 20)])
    result = check(model, log, engine="native")
    assert result.passed, result.difference
    assert 0 < result.counts()["refused"] < 40


def test_cancellation_inside_a_model(tmp_path):
    model = model_file(
        tmp_path,
        """Model(states='height', move=lambda x, u, dt, p: x, x=[100], P=1,
        Q=lambda x, u, dt, p: 1e3 * (1 - exp(-dt / 1e3)),
        sensors=Sensor('z', lambda x, known, p: (x[0] + 5e3) * 2 - 1e4, R=0.25))""",
    )
    readings = np.random.default_rng(1).normal(200, 0.5, 60).tolist()
    log = write(tmp_path / "log.csv", "t,z", [[k / 10, z] for k, z in enumerate(readings)])
    for kind in ("kalman", "particle"):
        result = check(model, log, engine="native", filter=kind)
        assert result.passed, result.difference


@pytest.mark.parametrize("kind", ["kalman", "particle"])
def test_a_state_right_at_the_edge_of_a_cell(kind, tmp_path):
    model = model_file(
        tmp_path,
        """Model(states='x', move=lambda x, u, dt, p: x, Q=0, x=[0.1], P=0,
        sensors=Sensor('z', lambda x, k, p: (0, 5, 1, 9)[int(k[0] * 7 - x[0])], R=1, known='k'))""",
    )
    log = write(tmp_path / "log.csv", "t,z,k", [[k, 0, 0.3 + k * 2e-9] for k in range(-20, 20)])
    result = check(model, log, engine="native", filter=kind)
    assert result.passed, result.difference


def test_a_refused_step_with_no_reading(tmp_path):
    model = model_file(
        tmp_path,
        """Model(states='x', inputs='u', move=lambda x, u, dt, p: x[0] + sqrt(u[0]), Q=1,
        sensors=Sensor('z', lambda x, known, p: x[0], R=1))""",
    )
    (log := tmp_path / "log.csv").write_text("t,u,z\n0,1,1\n1,1,2\n2,-1,\n3,1,3\n")
    result = check(model, log)
    assert result.passed and result.counts()["refused"] == 1
