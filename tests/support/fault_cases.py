"""Faults that filters are known for, each with its right answer, for a compiled engine.

A test takes each of CASES and calls it with a Trial. Each log also has to pass `check`.
"""

import ast
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from microbayes_host.checking.check import check
from microbayes_host.devices import Device
from microbayes_host.errors import InputError
from microbayes_host.logs import LogOptions
from microbayes_host.twin.spec import FilterSpec

_PRELUDE = "from math import *\nfrom microbayes import LinearModel, Model, Sensor\nmodel = "
_BOTH = ("kalman", "particle")


@dataclass
class Trial:
    device: Device
    engine: str
    folder: Path

    def check(self, model, lines, **options):
        """`model` is a name or an expression. The filter stays on the device, as `f`."""
        if not model.isidentifier():
            (path := self.folder / "trial.py").write_text(_PRELUDE + model)
            model = path
        (log := self.folder / "trial.csv").write_text("\n".join(map(str, lines)) + "\n")
        result = check(model, log, device=self.device, engine=self.engine, **options)
        assert result.passed, result.difference
        assert self.engine != "native" or result.bytes_per_step == 0
        return result

    def ask(self, statements, expression):
        return ast.literal_eval(self.device.execute(f"{statements}\nprint(({expression}))"))


def _scalar(x=0, P=1, Q=0, R=1, extra=""):
    matrices = f"F=[[1]], H=[[1]], Q=[[{Q}]], R=[[{R}]], x=[{x}], P=[[{P}]]"
    return f"LinearModel({matrices}, states='x', readings='z', {extra})"


def variance_survives_float32(trial):
    model = """LinearModel(F=[[1, 1], [0, 1]], H=[[1, 0]], Q=[[0, 0], [0, 0]], R=[[1e-4]],
        x=[0, 0], P=[[1e4, 0], [0, 1e4]], readings='z')"""
    result = trial.check(model, ["t,z", "0,", *(f"{k},0" for k in range(1, 51))])
    assert result.estimates.sd[-1] ** 2 == approx([7.7647e-6, 9.6038e-9], rel=1e-3)


def angles_meet_at_the_seam(trial):
    model = _scalar(x="radians(179)", P=1e-3, R=1e-3, extra="angles=('x', 'z')")
    for kind, margin in zip(_BOTH, (1e-5, 0.01), strict=True):
        result = trial.check(model, ["z", math.radians(-179)], filter=kind)
        assert abs(result.estimates.x[-1, 0]) == approx(math.pi, abs=margin)


def small_steps_in_degrees_survive(trial):
    fixes = [f"{k},{45.78341 + k * 1e-6:.7f},{-112.1404 + k * 1e-6:.7f}" for k in range(10)]
    result = trial.check("gps", ["t,lat,lon", *fixes], settings={"r": 1e-6})
    assert np.diff(result.estimates.x[-2:, :2], axis=0)[0] == approx([0.078, 0.111], abs=1e-3)


def bad_dt_changes_nothing(trial):
    for kind in _BOTH:
        result = trial.check("level", ["t,value", "1.00,0", "1.00,1"], filter=kind)
        assert result.estimates.x[-1] == approx([0.5], abs=1e-6 if kind == "kalman" else 0.2)
        state = "(list(f.x), f.P)"
        steps = "[f.step([9], None, dt) for dt in (-0.01, float('nan'))]"
        assert trial.ask(f"before = {state}", f"{steps}, before == {state}") == ([False] * 2, True)


def clocks_keep_their_differences(trial):
    for first, second, unit in ((1073735824, 4000, "us"), (1.7e9, 1.7e9 + 0.01, "s")):
        lines = ["t,value", f"{first},0", f"{second},"]
        options = LogOptions(units={"t": unit})
        result = trial.check("level", lines, settings={"q": 100}, log_options=options)
        assert np.diff(result.estimates.sd[:, 0] ** 2) == approx([1], rel=1e-4)


def noise_follows_dt(trial):
    trial.check("motion", ["t,position", "0,0", "1,1"])
    for count in (1, 10):
        start = "f.set(position=0, position_sd=0, velocity_sd=0)"
        P = trial.ask(f"{start}\nfor _ in range({count}): f.predict(None, 1 / {count})", "f.P")
        assert np.ravel(P) == approx([1 / 3, 1 / 2, 1 / 2, 1], rel=1e-5)


def part_of_a_reading_is_missing(trial):
    for shared in (0, 0.5):
        model = f"""LinearModel(F=(I := [[1, 0], [0, 1]]), H=I, Q=I, x=[0, 0], P=I,
            R=[[1, {shared}], [{shared}, 1]], readings=('a', 'b'))"""
        estimates = trial.check(model, ["t,a,b", "0,2,", "1,,"]).estimates
        assert [*estimates.x[0], *estimates.sd[0] ** 2] == approx([1, 0, 0.5, 1])


def nan_poisons_nothing(trial):
    for kind, margin in zip(_BOTH, (1e-6, 0.2), strict=True):
        result = trial.check(_scalar(), ["z", 1, "nan", "inf", 1], filter=kind)
        found = result.estimates.x[-1, 0], result.estimates.sd[-1, 0] ** 2
        assert found == approx((2 / 3, 1 / 3), abs=margin)
        assert result.counts()["skipped"] == 2
        assert trial.ask("f.reset(); f.step([float('inf')])", "f.skipped") == 1


def _particles(trial, count, **model):
    spec = FilterSpec(kind="particle", particles=count, threshold=1)
    trial.check(_scalar(**model), ["z", 0, 0.5], filter=spec)


def _weighed(weights):
    """Statements that give the particles these weights, and have the next predict resample."""
    return (
        f"for k, w in enumerate({weights}): f._weights[k] = w\n"
        f"f._summary[0] = sum({weights}); f._summary[1] = 0.0"
    )


def the_resampler_stays_in_range(trial):
    _particles(trial, 100)
    # The next word is 0xFFFF, which makes the offset 0.99999.
    last_offset = "for k, w in enumerate((0xFFFF, 0, 0, 0)): f._generator[k] = w"
    for alive in (100, 90):
        weights = f"[0.01] * {alive} + [0.0] * {100 - alive}"
        chosen = trial.ask(f"{_weighed(weights)}\n{last_offset}\nf.predict()", "list(f._ancestors)")
        assert (min(chosen), max(chosen)) == (0, alive - 1)


def the_resampler_is_unbiased(trial):
    _particles(trial, 4)
    once = f"{_weighed([0.4, 0.3, 0.2, 0.1])}\nf.predict()\nfor k in f._ancestors: copies[k] += 1"
    rounds = "copies = [0] * 4\nfor _ in range(400):\n " + once.replace("\n", "\n ")
    assert np.divide(trial.ask(rounds, "copies"), 400) == approx([1.6, 1.2, 0.8, 0.4], abs=0.08)


def weights_survive_underflow(trial):
    _particles(trial, 3, R=0.25)
    place = "f.reset()\nfor k in range(3): f.particles[0][k] = float(k)"
    weights = trial.ask(f"{place}\nf.update([10])", "f.weights")
    assert weights == approx([0, 0, 1], abs=1e-12)
    kept, rejected = trial.ask("f.update([1e30])", "f.weights, f.rejected")
    assert (kept, rejected) == (approx(weights), 1)


def the_gate_lets_go(trial):
    for kind in _BOTH:
        result = trial.check(
            _scalar(P=0.01, Q=1e-4, extra="gate=3"), ["z", *[10] * 10], filter=kind
        )
        assert result.estimates.x[0, 0] == approx(0, abs=0.1)
        assert result.estimates.x[-1, 0] == approx(10, abs=0.5)


def leaving_the_domain_is_refused(trial):
    for measure, known in (("sqrt((x[0] - k[0]) ** 2)", 0), ("acos(x[0] + k[0])", 1.0000001)):
        model = f"""Model(states='x', move=lambda x, u, dt, p: x[0], Q=0, x=[0], P=1,
            sensors=Sensor('z', lambda x, k, p: {measure}, R=1, known='k'))"""
        estimates = trial.check(model, ["t,z,k", f"0,1,{known}", "1,1,0.5"]).estimates
        assert estimates.completed.tolist() == [False, True]
        assert (estimates.x[0, 0], estimates.sd[0, 0]) == (0, 1)


def the_first_reading_starts_the_filter(trial):
    for kind in _BOTH:
        result = trial.check("level", ["t,value", "0,101325", "1,101325"], filter=kind)
        assert result.estimates.x[0, 0] == approx(101325, abs=0.5)


def wrong_signs_are_refused(trial):
    for wrong, name in (({"R": 0}, "R"), ({"P": -1}, "P")):
        with pytest.raises(InputError, match=name):
            trial.check(_scalar(**wrong), ["z", 1])
    trial.check("level", ["t,value", "0,1", "1,2"])
    attempt = "try: f.set(r=0); refused = False\nexcept ValueError: refused = True"
    assert trial.ask(attempt, "refused")


CASES = (
    variance_survives_float32,
    angles_meet_at_the_seam,
    small_steps_in_degrees_survive,
    bad_dt_changes_nothing,
    clocks_keep_their_differences,
    noise_follows_dt,
    part_of_a_reading_is_missing,
    nan_poisons_nothing,
    the_resampler_stays_in_range,
    the_resampler_is_unbiased,
    weights_survive_underflow,
    the_gate_lets_go,
    leaving_the_domain_is_refused,
    the_first_reading_starts_the_filter,
    wrong_signs_are_refused,
)
