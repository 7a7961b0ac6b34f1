"""Small, seeded runs of the experiments in tools/benchmark/experiments.py."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from microbayes_host.simulation.synthetic import simulate
from microbayes_host.twin.spec import RESAMPLERS

tool = SimpleNamespace(
    **runpy.run_path(Path(__file__).parents[2] / "tools/benchmark/experiments.py")
)


@pytest.mark.parametrize("scheme", RESAMPLERS)
def test_every_resampler_is_unbiased(scheme):
    assert_allclose(tool.mean_copies(scheme, 10_000)[0], [1.6, 1.2, 0.8, 0.4], atol=0.03)


def test_the_error_against_the_kalman_filter_falls_as_the_root_of_n():
    power = tool.convergence(simulate(tool.random_walk(), 20), "kalman", (100, 800, 6400), 8)[1]
    assert power == pytest.approx(-0.5, abs=0.1)


def test_particles_converge_to_the_grid_on_the_growth_model():
    errors = tool.convergence(simulate("growth", 20), tool.GROWTH_GRID, (100, 10_000), 4)[0]
    assert errors[1] < min(errors[0] / 5, 0.05)


@pytest.mark.parametrize("peer", ["grid", "particles"])
def test_the_evidence_agrees(peer, given_path):
    log, runs = simulate("growth", 20), 20
    if peer == "grid":
        theirs = np.array([tool.filtered(log, tool.GROWTH_GRID).log_likelihood.sum()])
    else:
        theirs = tool.peer_evidences(given_path("MICROBAYES_PARTICLES_PYTHON"), log, 3000, runs)
    ours = tool.evidences(log, 3000, runs)
    assert abs(ours.mean() - theirs.mean()) < 3 * np.sqrt((ours.var() + theirs.var()) / runs)


def test_weights_degenerate_without_resampling():
    log = simulate(tool.random_walk(), 40)
    never, usual = (tool.sample_sizes(log, 3, threshold=share)[20:] for share in (0.0, 0.5))
    assert never.mean() < 2 and usual.mean() > 30


def test_the_optimal_proposal_beats_the_bootstrap_on_a_sharp_sensor():
    log = simulate(tool.random_walk(r=1e-4), 30)
    bootstrap, optimal = (
        tool.error_against(tool.filtered(log, "kalman"), tool.particle_runs(log, 3, proposal=p), 1)
        for p in ("bootstrap", "optimal")
    )
    assert optimal < min(bootstrap / 10, 0.2)


@pytest.mark.parametrize("name", tool.gaussian_models())
def test_nees_and_nis_lie_within_their_bounds(name):
    for statistic, (values, freedom) in tool.consistency(name, runs=30, steps=30).items():
        low, high = tool.bounds(30, freedom)
        assert low < values.mean() < high, statistic


def test_particles_find_the_robot_in_the_plaza(shared):
    pytest.importorskip("llvmlite")
    assert np.median(tool.search_errors(shared / "data/clean/plaza2.csv", 500, seeds=3)) < 1
