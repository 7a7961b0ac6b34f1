"""Saving and restoring a filter's state, on CPython and on every engine."""

import ast
import struct
from binascii import crc32
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import microbayes
from microbayes import KalmanFilter, LinearModel, ParticleFilter, state
from microbayes_host import build
from microbayes_host.devices import BoardError, open_device
from microbayes_host.engines.install import choose_engine, install, library_sources, load_sources
from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec
from support.as_a_user import STOCK, board_url

FROZEN = Path(__file__).parents[1] / "project/frozen/0.1.0/states"
# The sleep falls among rejected readings, so that their count must survive it too.
STEPS = {
    "motion": [([k / 10 + 9 * (5 < k < 14)], None, 0.1) for k in range(16)],
    "tilt": [([k / 10, 1, 9.7], [0.1, 0.2, k / 50], 0.02) for k in range(16)],
    "beacons": [([5 + 20 * (k > 6), 3, 4] if k % 2 else None, [0.01, 0.4], 0.1) for k in range(24)],
}
SLEEP = 9
PARTICLE_X = [0.6594739, 0.9631119]  # as the board printed it
REPORT = """(list(f.x), f.P, f.log_likelihood, getattr(f, "log_evidence", 0), list(f.outcomes),
    f.skipped, f.rejected, f.recovered)"""


def pair():
    return LinearModel(F=[[1, 0.1], [0, 1]], H=[[1, 0]], Q=[[0.1, 0], [0, 0.1]], R=[[1]])


def stepped(f):
    for z in (1.0, None, 1.5):
        f.step([z])
    return f


def report(f):
    return eval(REPORT)


def put_filter(device, model, kind, engine):
    """Make `f` on a device that has forgotten everything."""
    device.reset()
    file, spec = load_model(model), FilterSpec(kind=kind, particles=12)
    install(device, file, spec, choose_engine(device.info, file, spec, engine))
    load_sources(device, library_sources())
    device.execute("from microbayes import state")


def ask(device, steps, expression):
    source = f"for step in {steps}: f.step(*step)\nprint(repr(({expression})))"
    return ast.literal_eval(device.execute(source))


def numbers(value):
    return (
        [n for item in value for n in numbers(item)] if isinstance(value, list | tuple) else [value]
    )


def assert_sleep_changes_nothing(device, model, kind, before, after):
    put_filter(device, model, kind, before)
    saved, at_sleep = ask(device, STEPS[model][:SLEEP], f"bytes(state.save(f)), ({REPORT})")
    awake = ask(device, STEPS[model][SLEEP:], REPORT)
    put_filter(device, model, kind, after)
    restored, at_waking = ask(device, [], f"state.restore(f, {saved!r}), ({REPORT})")
    slept = ask(device, STEPS[model][SLEEP:], REPORT)
    # A particle filter's weights are worked out again, with the firmware's exp.
    exact = before == after and (kind == "kalman" or before == "plain")
    tolerance = {"rel": 0, "abs": 0} if exact else {"rel": 2e-3, "abs": 2e-5}
    assert restored and numbers(at_waking) == pytest.approx(numbers(at_sleep), **tolerance)
    assert numbers(slept) == pytest.approx(numbers(awake), **tolerance)


@pytest.mark.parametrize(
    ("model", "kind"), [("motion", "kalman"), ("tilt", "kalman"), ("beacons", "particle")]
)
@pytest.mark.parametrize(
    ("before", "after"),
    [("plain", "plain"), ("native", "native"), ("plain", "unrolled"), ("unrolled", "native")],
)
def test_a_sleep_changes_nothing(builtin, model, kind, before, after):
    if "native" in (before, after) and builtin.info.arch != "x64":
        pytest.skip("the builtin device runs machine code only on x86-64")
    assert_sleep_changes_nothing(builtin, model, kind, before, after)


def test_with_ulab():
    with open_device("ulab") as device:
        assert_sleep_changes_nothing(device, "beacons", "particle", "ulab", "ulab")


@pytest.mark.parametrize("board", STOCK)
def test_on_stock_firmware(board):
    with board_url(board) as url, open_device(url) as device:
        assert_sleep_changes_nothing(device, "motion", "kalman", "plain", None)
        assert_sleep_changes_nothing(device, "beacons", "particle", None, None)


@pytest.mark.parametrize(
    "spec",
    [
        FilterSpec(kind="unscented"),
        FilterSpec(kind="information"),
        FilterSpec(kind="fixed_gain", period=0.1),
        FilterSpec(kind="grid", grid=((-1, 12, 30), (-3, 3, 5))),
        FilterSpec(kind="particle", particles=20, resampler="residual", roughening=0.1),
    ],
    ids=str,
)
def test_the_other_filters(spec):
    model = load_model("motion").model
    awake, slept = (
        getattr(microbayes, spec.class_name)(model, **spec.arguments_for(model)) for _ in "ab"
    )
    for step in STEPS["motion"][:SLEEP]:
        awake.step(*step)
    assert state.restore(slept, state.save(awake))
    for step in STEPS["motion"][SLEEP:]:
        assert awake.step(*step) == slept.step(*step)
    assert report(slept) == report(awake)


@given(place=st.integers(0, 200), mask=st.integers(1, 255), cut=st.booleans())
def test_any_damage_is_refused_and_changes_nothing(place, mask, cut):
    data = state.save(stepped(KalmanFilter(pair())))
    place %= len(data) - 1
    data[place] ^= mask
    f = KalmanFilter(pair())
    with pytest.raises(ValueError, match="damaged|no saved state"):
        state.restore(f, data[: place + 1] if cut else data)
    assert report(f) == report(KalmanFilter(pair()))


def test_another_filters_state_is_refused():
    other_F = LinearModel(F=[[1, 0.2], [0, 1]], H=[[1, 0]], Q=[[0.1, 0], [0, 0.1]], R=[[1]])
    for source, target, message in [
        (KalmanFilter(pair()), KalmanFilter(other_F), "another model"),
        (KalmanFilter(pair()), KalmanFilter(load_model("motion").model), "another model"),
        (KalmanFilter(pair()), microbayes.InformationFilter(pair()), "another kind"),
        (ParticleFilter(pair(), 5), ParticleFilter(pair(), 6), "5 particles, and this filter 6"),
    ]:
        with pytest.raises(ValueError, match=message):
            state.restore(target, state.save(source))


def test_a_compiled_filter_refuses_what_it_cannot_hold(builtin):
    linked = KalmanFilter(load_model("gps").model)
    linked.P = [[1 + (i == k) for k in range(4)] for i in range(4)]
    put_filter(builtin, "gps", "kalman", "unrolled")
    for source, message in [(linked, "keeps apart"), (KalmanFilter(pair()), "another model")]:
        with pytest.raises(BoardError, match=message):
            builtin.execute(f"state.restore(f, {bytes(state.save(source))!r})")


def test_a_later_version_is_refused():
    body = state.save(KalmanFilter(pair()))[:-4]
    body[3] = 2
    with pytest.raises(ValueError, match="later microbayes"):
        state.restore(KalmanFilter(pair()), body + struct.pack("<I", crc32(body)))


def test_files_and_a_first_start(tmp_path):
    path, f = str(tmp_path / "filter.state"), KalmanFilter(pair())
    assert state.restore(f, path) is False and state.restore(f, b"") is False
    state.save(f, path)
    state.save(stepped(KalmanFilter(pair())), path)
    assert state.restore(f, path) and report(f) == report(stepped(KalmanFilter(pair())))
    assert [file.name for file in tmp_path.iterdir()] == ["filter.state"]
    (tmp_path / "filter.state").write_bytes(b"")
    with pytest.raises(ValueError, match="no saved state"):
        state.restore(f, path)


def test_version_1_still_opens():
    """Both were saved by `stepped` filters, on stock ESP32-C3 firmware under emulation."""
    kalman, particle = KalmanFilter(pair()), ParticleFilter(pair(), 4)
    assert state.restore(kalman, (FROZEN / "kalman-1.state").read_bytes())
    assert numbers(report(kalman)) == pytest.approx(
        numbers(report(stepped(KalmanFilter(pair())))), rel=1e-5
    )
    assert state.restore(particle, (FROZEN / "particle-1.state").read_bytes())
    assert particle.x == pytest.approx(PARTICLE_X, rel=1e-5) and particle.skipped == 1
    means = [
        sum(w * v for w, v in zip(particle.weights, values, strict=True))
        for values in particle.particles
    ]
    assert means == pytest.approx(PARTICLE_X, rel=1e-5)


def test_a_sleep_keeps_what_version_1_cannot_hold():
    model = LinearModel(F=[[1]], B=[[1]], H=[[1]], Q=0, R=1, x=[1], gate=3, precise="x0")
    f = KalmanFilter(model)
    assert state.save(f)[3] == 1
    for _ in range(7):
        saved, f = state.save(f), KalmanFilter(model)
        state.restore(f, saved)
        f.step([99], [1e-20])
    assert saved[3] == 2 and (f.rejected, f.recovered, f.lost) == (5, 1, True)
    ungated = KalmanFilter(LinearModel(F=[[1]], B=[[1]], H=[[1]], Q=0, R=1))
    assert state.restore(ungated, saved) and ungated.x == [99]


@pytest.mark.parametrize("kind", ["kalman", "fixed_gain", "particle"])
def test_a_compiled_filter_wakes_in_mid_recovery(kind):
    period = {"period": 1} if kind == "fixed_gain" else {}
    module = build("motion", "builtin", engine="unrolled", filter=FilterSpec(kind=kind, **period))
    namespace = {}
    exec(module.source, namespace)
    awake, woken = (namespace[module.class_name]() for _ in range(2))
    for z in (0, 0, 900, 900, 900, 900, 900, 900):
        awake.step([z], None, 1)
    assert state.restore(woken, state.save(awake)) and woken.lost
    assert state.save(woken) == state.save(awake)
