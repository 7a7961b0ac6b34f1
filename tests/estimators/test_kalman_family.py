"""The information, unscented and fixed-gain filters and the smoother, against known answers."""

import math

import numpy as np
import pykalman
import pytest
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import microbayes
from microbayes import LinearModel, Model, Sensor
from microbayes_host import InputError, load_model, run, twin
from microbayes_host.simulation.synthetic import simulate

both_sides = pytest.mark.parametrize("side", [microbayes, twin], ids=["board", "twin"])
seeds = given(seed=st.integers(0, 10**6))
NILE = {"q": 1469.1, "r": 15099, "level": 0, "level_sd": 1000, "gate": 0}


def random_model(seed):
    random = np.random.default_rng(seed)
    n, m = random.integers(1, 5), random.integers(1, 4)

    def covariance(size):
        root = random.normal(size=(size, size))
        return root @ root.T + 0.1 * np.eye(size)

    F = random.normal(size=(n, n))
    F *= 0.9 / np.abs(np.linalg.eigvals(F)).max()
    H = random.normal(size=(m, n))
    return LinearModel(F, H, covariance(n), covariance(m), random.normal(size=n), covariance(n))


def as_functions(model):
    """So that the unscented filter has to use its sigma points."""
    return Model(
        states=model.states,
        move=lambda x, u, dt, p: model.advance(x, u, dt),
        Q=model.Q,
        sensors=[Sensor(model.readings, lambda x, known, p: model.expect(None, x, ()), model.R)],
        x=model.x,
        P=model.P,
    )


@both_sides
@settings(max_examples=15)
@seeds
def test_all_forms_agree_on_a_linear_model(side, seed):
    model = random_model(seed)
    z = simulate(model, 12, seed).z
    z[3::4, 0] = np.nan
    kalman = twin.KalmanFilter(model)
    others = [side.InformationFilter(model), side.UnscentedFilter(as_functions(model))]
    for readings in z:
        kalman.step(readings)
        for other in others:
            assert other.step(readings)
            assert_allclose(other.x, kalman.x, atol=1e-8)
            assert_allclose(other.P, kalman.P, atol=1e-8)
            assert other.log_likelihood == pytest.approx(kalman.log_likelihood, abs=1e-8)


@both_sides
@settings(max_examples=5)
@seeds
def test_the_fixed_gain_filter_agrees_once_settled(side, seed):
    model = random_model(seed)
    kalman = twin.KalmanFilter(model)
    fixed = side.FixedGainFilter(model, **twin.steady_state(model).arguments)
    for z in simulate(model, 200, seed).z:
        kalman.step(z)
        fixed.step(z)
    assert_allclose(fixed.x, kalman.x, atol=1e-6)
    assert_allclose(fixed.P, kalman.P, atol=1e-6)


@pytest.mark.parametrize(("q", "r"), [(0.3, 2.0), (1e-12, 1e-9), (1e6, 1e9), (1e-8, 1.0)])
def test_a_random_walk_settles_at_the_known_gain(q, r):
    steady = twin.steady_state(LinearModel([[1]], [[1]], [[q]], [[r]]))
    prior = (q + math.sqrt(q * q + 4 * q * r)) / 2
    assert steady.P_prior[0, 0] == pytest.approx(prior, rel=1e-6)
    assert steady.K[0, 0] == pytest.approx(prior / (prior + r), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (LinearModel([[1, 1], [0, 1]], [[0, 1]], [1, 1], [1]), "no reading shows x0"),
        (LinearModel([[1]], [[1]], [0], [1]), "no noise to x0"),
        (load_model("beacons").model, "only a LinearModel"),
    ],
)
def test_no_steady_state_is_a_clear_error(model, cause):
    with pytest.raises(InputError, match=cause):
        twin.steady_state(model)


@both_sides
def test_the_fixed_gain_filter_finds_a_lost_sensor_again(side):
    model = load_model("motion").model
    fixed = side.FixedGainFilter(model, **twin.steady_state(model, 0.1).arguments)
    for k in range(60):
        fixed.step([0.0 if k < 10 else 100 + 2.0 * k])
    assert_allclose(fixed.x, [218, 20], rtol=1e-3)
    with pytest.raises(ValueError, match="gain is fixed"):
        fixed.set(q=2)


@both_sides
def test_with_no_prior_the_information_filter_fits_a_line(side):
    model = LinearModel([[1, 1], [0, 1]], [[1, 0]], [0, 0], [0.25], x=[50, -7])
    f, z = side.InformationFilter(model, prior=False), [1.0, 2.5, 2.9, 4.4, 5.0]
    assert np.diagonal(f.P).tolist() == [math.inf] * 2
    f.update(z[0])
    assert (f.x[0], f.P[0][0], f.P[1][1], f.log_likelihood) == (1, 0.25, math.inf, 0)
    for reading in z[1:]:
        f.step(reading)
    line, covariance = np.polyfit(np.arange(-4, 1), z, 1, cov="unscaled")
    assert_allclose(f.x, line[::-1])
    assert_allclose(f.P, 0.25 * covariance[::-1, ::-1])


@both_sides
def test_the_same_reading_twice_says_nothing_of_the_rest(side):
    model = LinearModel(np.eye(2), [[0.3, 0.7], [0.9, 2.1]], [1, 1], [1, 1])
    f = side.InformationFilter(model, prior=False)
    for _ in range(3):
        assert f.step([1.0, 3.0])
        assert np.diagonal(f.P).tolist() == [math.inf] * 2
        assert 0.3 * f.x[0] + 0.7 * f.x[1] == pytest.approx(1)


@both_sides
def test_the_information_filter_takes_a_singular_F(side):
    model = LinearModel([[0, 1], [0, 0]], [[1, 0]], [1, 2], [1])
    f = side.InformationFilter(model, prior=False)
    assert f.predict() and f.predict()
    assert_allclose(f.P, [[3, 0], [0, 2]], atol=1e-12)


@both_sides
@pytest.mark.parametrize("options", [{}, {"alpha": 0.5, "beta": 2.0, "kappa": 1.0}])
def test_the_unscented_filter_agrees_with_filterpy(side, options):
    def move(x, dt):
        return [x[0] + dt * math.sin(x[1]), 0.9 * x[1] + 0.2 * math.cos(x[0])]

    def measure(x):
        return [math.hypot(x[0], 2), x[0] * x[1]]

    Q, R = [[0.05, 0.01], [0.01, 0.1]], [[0.1, 0.02], [0.02, 0.2]]
    model = Model(
        states=("a", "b"),
        move=lambda x, u, dt, p: move(x, dt),
        Q=Q,
        sensors=[Sensor(("c", "d"), lambda x, known, p: measure(x), R)],
        x=(1, 0.5),
    )
    # Any root of P gives valid sigma points. This is the one that U and D give.
    points = MerweScaledSigmaPoints(
        2,
        **({"alpha": 1.0, "beta": 2.0, "kappa": 0.0} | options),
        sqrt_method=lambda P: np.linalg.cholesky(P[::-1, ::-1])[::-1, ::-1].T,
    )
    peer = UnscentedKalmanFilter(2, 2, 1.0, measure, move, points)
    peer.x, peer.Q, peer.R = np.array(model.x), np.array(Q), np.array(R)
    ours = side.UnscentedFilter(model, **options)
    for z in simulate(model, 25).z:
        peer.predict()
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # afresh, so that they hold Q
        peer.update(z)
        ours.step(z)
        assert_allclose(ours.x, peer.x, atol=1e-9)
        assert_allclose(ours.P, peer.P, atol=1e-9)


@pytest.mark.parametrize("side", [microbayes, twin])
@pytest.mark.parametrize("name", ["UnscentedFilter", "InformationFilter"])
def test_the_seam_and_a_refused_step(side, name):
    sensor = Sensor("z", lambda x, known, p: x[0], 0.01)
    model = Model(
        states="a",
        angles=("a", "z"),
        move=lambda x, u, dt, p: x[0] + math.sqrt(u[0]),
        inputs="u",
        Q=0,
        sensors=sensor,
        x=math.radians(179),
        P=0.01,
    )
    f = getattr(side, name)(model)
    f.update(math.radians(-179))
    assert not f.step([0.0], [-1.0])
    assert (abs(f.x[0]), f.P[0][0]) == pytest.approx((math.pi, 0.005))


def test_the_nile_values(shared):
    log = shared / "data/clean/nile.csv"
    columns = run("level", log, settings=NILE, smooth=True).columns()
    assert columns["level"][[0, -1]] == pytest.approx([1107.20389814, 798.37029261], rel=1e-10)
    assert columns["level_sd"][0] ** 2 == pytest.approx(4015.96493689, rel=1e-10)
    summary = run("level", log, settings=NILE, filter="information").summary()
    assert summary["log_likelihood"] == pytest.approx(-640.989752701, rel=1e-10)


@settings(max_examples=10)
@seeds
def test_the_smoother_agrees_with_pykalman(seed):
    model = random_model(seed)
    z = simulate(model, 15, seed).z
    z[4] = np.nan
    matrices = [np.array(matrix) for matrix in (model.F, model.H, model.Q, model.R)]
    peer = pykalman.KalmanFilter(
        *matrices, initial_state_mean=model.x, initial_state_covariance=np.array(model.P)
    )
    x, P = peer.smooth(np.ma.masked_invalid(z))
    for ours in (twin.smooth(model, z), twin.smooth(as_functions(model), z, filter="unscented")):
        assert_allclose(ours.x, x, atol=1e-8)
        assert_allclose(ours.P, P, atol=1e-8)


def test_the_extended_smoother_beats_its_filter_across_the_seam():
    log = simulate("beacons", 300, settings={"heading": 2.5})
    assert np.ptp(log.x[:, 2]) > 6
    runs = [f(log.model, log.z, log.u, log.dt) for f in (twin.run, twin.smooth)]
    filtered, smoothed = (np.square(run.x - log.x)[:, :2].mean() for run in runs)
    assert smoothed < 0.7 * filtered
    assert (runs[1].sd <= runs[0].sd + 1e-12).all()


def test_the_smoother_keeps_runs_apart_and_passes_over_refused_rows():
    model, z = load_model("motion").model, [0, 0.1, 0.25, 0.3, 50, 50.1]
    whole = twin.smooth(model, z, dt=[0, 0.1, -1, 0, 0.1, 0.1], starts=np.arange(6) == 4)
    alone = twin.smooth(model, [0, 0.1, 0.3], dt=[0, 0.1, 0])
    assert_allclose(whole.x[:4], alone.x[[0, 1, 1, 2]])
    assert_allclose(alone.x[1], alone.x[2])
    with pytest.raises(InputError, match="kalman"):
        twin.smooth(model, z, filter="particle")
