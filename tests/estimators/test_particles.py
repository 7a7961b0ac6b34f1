"""Resamplers, proposals, the grid, and what can be read from a cloud."""

import math
from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

import microbayes
from microbayes import LinearModel, Model, Sensor, resampling
from microbayes.draws import Generator
from microbayes.history import History
from microbayes.importance import importance_sample
from microbayes.posterior import expectation, mode, quantile
from microbayes.sampling import customise
from microbayes_host import FilterSpec, build, load_model, twin
from microbayes_host.compiler.targets import board_of
from microbayes_host.engines.install import library_sources, load_sources
from microbayes_host.simulation.synthetic import simulate
from microbayes_host.twin.spec import RESAMPLERS

both_sides = pytest.mark.parametrize("side", [microbayes, twin], ids=["board", "twin"])
every_scheme = pytest.mark.parametrize("scheme", RESAMPLERS)


def walk(r=1.0, gate=None, **own):
    model = LinearModel([[1]], [[1]], [[1]], [[r]], gate=gate)
    return customise(model, **own) if own else model


def compass(**options):
    sensor = Sensor("z", lambda x, known, p: x[0], 0.01)
    settings = {"move": lambda x, u, dt, p: x[0], "Q": 0, "x": math.pi, "P": 0.01} | options
    return Model(states="a", angles=("a", "z"), sensors=sensor, **settings)


@every_scheme
@given(
    weights=st.lists(st.sampled_from([0, 1e-30, 0.01, 1, 3]), min_size=1, max_size=20).filter(any),
    share=st.sampled_from([0.0, 0.5 / 65536, 0.3, 0.99999, 1 - 2.0**-53]),
)
def test_no_scheme_chooses_a_weight_of_zero(scheme, weights, share):
    ancestors = [None] * len(weights)
    getattr(resampling, scheme)(array("f", weights), ancestors, lambda: share)
    assert all(weights[j] > 0 for j in ancestors)


@every_scheme
def test_no_scheme_runs_off_the_end(scheme):
    ancestors = [None] * 100
    getattr(resampling, scheme)(array("f", [0.01] * 100), ancestors, lambda: 0.99999)
    assert set(ancestors) <= set(range(100))


@every_scheme
def test_the_twin_resamples_as_the_board_does(scheme):
    weights, ancestors = np.random.default_rng(0).random(50) ** 4, [None] * 50
    getattr(resampling, scheme)(weights, ancestors, Generator(5).uniform)
    probes = twin.resampling.probes(scheme, 50, Generator(5).uniform)
    assert twin.resampling.ancestors(scheme, weights, probes).tolist() == ancestors


@both_sides
@every_scheme
def test_every_scheme_survives_weights_that_underflow(side, scheme):
    pf = side.ParticleFilter(LinearModel([[1]], [[1]], [0], [0.25]), 3, resampler=scheme)
    pf.particles[0][:] = array("d", [0, 1, 2])
    pf.update(10)
    assert_allclose(pf.weights, [0, 0, 1], atol=1e-9)
    pf.predict()
    assert_allclose(pf.particles[0], [2, 2, 2])


@both_sides
def test_roughening_is_scaled_to_the_cloud_across_the_seam(side):
    clouds = []
    for roughening in (0, 20):
        pf = side.ParticleFilter(compass(), 200, threshold=1, roughening=roughening)
        pf.update(math.pi)
        pf.predict()
        clouds.append(np.array(pf.particles[0]))
    assert np.abs(clouds[1]).max() <= math.pi
    assert twin.base.wrap(clouds[1] - clouds[0]).std() == pytest.approx(20 * 0.1 / 200, rel=0.15)


def lopsided(predicted, z, known, normal, p):
    state = 0.7 * z[0] + 0.3 * predicted[0] + 0.2 + 0.9 * normal[0]
    return state, -0.5 * normal[0] ** 2 - math.log(0.9 * math.sqrt(math.tau))


@both_sides
@pytest.mark.parametrize("proposal", ["model", "optimal"])
def test_a_proposal_leaves_the_posterior_and_the_evidence_right(side, proposal):
    model = walk(0.3, proposal=lopsided)
    pf, kf = side.ParticleFilter(model, 1500, proposal=proposal), twin.KalmanFilter(model)
    evidence = 0
    for z in (0.5, 1.5, 0.8):
        kf.step(z)
        pf.predict()
        pf.update(z)
        evidence += kf.log_likelihood
    assert (pf.x[0], pf.P[0][0]) == pytest.approx((kf.x[0], kf.P[0][0]), abs=0.035)
    assert pf.log_evidence == pytest.approx(evidence, abs=0.08)


@both_sides
def test_optimal_weights_are_the_predictive_density_of_each_ancestor(side):
    pf = side.ParticleFilter(walk(0.01), 20, proposal="optimal")
    expected = norm.pdf(1.0, np.array(pf.particles[0]), math.sqrt(1.01))
    pf.step(1.0)
    assert_allclose(pf.weights, expected / expected.sum())
    assert pf.log_likelihood == pytest.approx(math.log(expected.mean()))


@both_sides
def test_an_outlier_does_not_draw_the_optimal_proposal_to_it(side):
    pf = side.ParticleFilter(walk(0.01, gate=4), 50, proposal="optimal")
    pf.step(100.0)
    assert pf.rejected == 1 and abs(pf.x[0]) < 1


@both_sides
def test_a_proposal_refuses_noise_that_depends_on_the_state(side):
    with pytest.raises(ValueError, match="does not depend on the state"):
        side.ParticleFilter(load_model("altitude").model, proposal="optimal")


@both_sides
def test_a_uniform_prior_and_a_likelihood_that_rules_out(side):
    model = walk(
        prior=lambda uniform, normal, p: 10 * uniform[0],
        likelihood=lambda x, z, known, p: math.log(0.5 if abs(x[0] - z[0]) < 1 else 0),
    )
    pf = side.ParticleFilter(model, 2000)
    assert (pf.x[0], pf.P[0][0]) == pytest.approx((5, 100 / 12), rel=0.05)
    pf.update(3)
    assert (pf.x[0], math.exp(pf.log_evidence)) == pytest.approx((3, 0.1), rel=0.12)
    before = list(pf.weights)
    pf.update(50)
    assert list(pf.weights) == before and pf.rejected == 1


@pytest.mark.parametrize("name", ["likelihood", "proposal", "prior"])
def test_a_function_of_the_wrong_shape_is_named(name):
    with pytest.raises(ValueError, match=name):
        walk(**{name: lambda *_: (1, 2, 3)})


@both_sides
def test_expectation_and_quantiles(side):
    pf = side.ParticleFilter(walk(), 2000)
    pf.update(2.0)
    assert expectation(pf, lambda x: (x[0], x[0] ** 2)) == pytest.approx([1, 1.5], abs=0.08)
    for share in (0.1, 0.5, 0.9):
        assert quantile(pf, "x0", share) == pytest.approx(norm.ppf(share, 1, 0.5**0.5), abs=0.08)
    seam = side.ParticleFilter(compass(), 500)
    assert quantile(seam, 0, 0.16) == pytest.approx(math.pi - 0.1, abs=0.02)
    assert quantile(seam, 0, 0.84) == pytest.approx(0.1 - math.pi, abs=0.02)
    assert abs(mode(seam)[0]) == pytest.approx(math.pi, abs=0.05)


@both_sides
def test_the_mode_is_on_the_heavier_hump(side):
    model = walk(prior=lambda uniform, normal, p: normal[0] + (9 if uniform[0] < 0.6 else -9))
    pf = side.ParticleFilter(model, 500)
    assert abs(pf.x[0]) < 4
    assert mode(pf)[0] == pytest.approx(9, abs=0.3)


def test_a_window_on_the_board_is_the_end_of_the_whole_trajectories():
    z = simulate(walk(), 20).z
    pf = microbayes.ParticleFilter(walk(), 30)
    history = History(pf, 6)
    for row, readings in enumerate(z):
        pf.step(readings) if row else pf.update(readings)
        history.record()
    whole = twin.trajectories(walk(), z, filter=FilterSpec(kind="particle", particles=30))
    assert pf.resampled > 3
    assert_allclose([history.path(i) for i in range(30)], whole.paths[:, -6:])
    assert history.path() == history.path(int(whole.weights.argmax()))
    assert pf.log_evidence == pytest.approx(whole.log_evidence)


def test_trajectories_average_to_the_smoother():
    z = simulate(walk(), 8).z
    whole = twin.trajectories(walk(), z, filter=FilterSpec(kind="particle", particles=20000))
    assert_allclose(whole.weights @ whole.paths[..., 0], twin.smooth(walk(), z).x[:, 0], atol=0.08)


def test_a_compiled_filter_has_a_posterior_and_a_history(builtin):
    module = build("growth", board_of(builtin.info), filter="particle")
    builtin.reset()
    load_sources(builtin, library_sources())
    builtin.load({"compiled.mpy": module.mpy})
    use = (
        "from microbayes.history import History\n"
        "from microbayes.posterior import mode, quantile\n"
        "history = History(f, 2)\n"
        "for k in (1, 2, 3):\n"
        "    f.predict([k]), f.update([6.0]), history.record()\n"
        "found = mode(f) + [quantile(f, 'x', 0.3), f.log_evidence] + history.path()[0]\n"
    )
    printed = builtin.execute(f"import compiled\nf = compiled.ParticleFilter()\n{use}print(*found)")
    scope = {"f": twin.ParticleFilter(load_model("growth").model)}
    exec(use, scope)
    assert_allclose(np.array(printed.split(), float), scope["found"], rtol=1e-3)


def test_importance_sampling_states_its_error_truly():
    def propose(random):
        e = random.normal()
        return 2 * e, -0.5 * e * e - math.log(2 * math.sqrt(math.tau))

    runs = [
        importance_sample(lambda x: x * x, lambda x: -0.5 * (x - 1) ** 2, propose, 300, seed)
        for seed in range(100)
    ]
    mean, error, ess, evidence = np.transpose(runs)
    assert mean.mean() == pytest.approx(2, abs=3 * mean.std() / 10)
    assert error.mean() == pytest.approx(mean.std(), rel=0.2)
    assert evidence.mean() == pytest.approx(0.5 * math.log(math.tau), abs=0.02)
    assert ess.mean() / 300 == pytest.approx(math.sqrt(7) / 4 * math.exp(-1 / 7), rel=0.03)
    with pytest.raises(ValueError, match="none of the draws"):
        importance_sample(abs, lambda x: -math.inf, propose, 5)


@pytest.mark.parametrize(
    ("side", "model", "grid"),
    [
        (microbayes, walk(), [(-12, 12, 80)]),
        (twin, walk(), [(-12, 12, 80)]),
        (
            twin,
            LinearModel([[0.8, 0.3], [0, 0.7]], [[1, 0]], [[0.5, 0.3], [0.3, 0.6]], [1]),
            [(-8, 8, 50), (-7, 7, 44)],
        ),
    ],
)
def test_the_grid_is_exact_on_a_linear_model(side, model, grid):
    f, kf, evidence = side.GridFilter(model, grid), twin.KalmanFilter(model), 0
    for z in (0.5, 1.5, None, -0.8):
        f.step(z)
        kf.step(z)
        evidence += kf.log_likelihood
        assert_allclose(f.x, kf.x, atol=1e-5)
        assert_allclose(f.P, kf.P, atol=1e-5)
    assert f.log_evidence == pytest.approx(evidence, abs=1e-5)


@both_sides
def test_motion_of_less_than_a_cell_adds_up_across_the_seam(side):
    model = compass(move=lambda x, u, dt, p: x[0] + 0.02, x=3.0)
    f = side.GridFilter(model, (-math.pi, math.pi, 60))
    for _ in range(20):
        f.predict()
    assert f.x[0] == pytest.approx(3.4 - math.tau, abs=1e-4)


@both_sides
def test_a_robot_in_a_corridor_is_found_by_its_doors(side):
    def door(x, z, known, p):
        at_door = min(abs(x[0] - place) for place in (2, 5, 12)) < 0.5
        return math.log(0.95 if at_door == z[0] else 0.05)

    model = customise(LinearModel([[1]], [[1]], 0.01, 1, P=1e6, B=[[1]]), likelihood=door)
    f = side.GridFilter(model, (0, 20, 80))
    for seen in (1, 0, 0, 1, 0):
        f.step([seen], [1])
    assert mode(f)[0] == pytest.approx(6, abs=0.3)
    before = f.x[0]
    assert not f.predict([100]) and f.x[0] == before


@both_sides
@pytest.mark.parametrize("grid", [[(0, 1, 5)] * 2, [(1, 0, 5)], [(0, 1, 1)], [(0, 1, 10**6)], []])
def test_a_wrong_grid_is_refused(side, grid):
    with pytest.raises(ValueError, match="grid"):
        side.GridFilter(walk(), grid)
