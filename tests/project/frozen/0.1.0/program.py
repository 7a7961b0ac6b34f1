"""A user's program, written against 0.1.0. Never edit it, nor the answers that 0.1.0 printed.

It writes into the current folder. Its readings go missing and stray, but never for long enough
to start a recovery.
"""

import json
import math
import subprocess
import sys
from pathlib import Path

import numpy as np
from microbayes_host.rows import load_rows

import microbayes
import microbayes_host as mb
from microbayes import ContinuousModel, KalmanFilter, ParticleFilter, posterior, state
from microbayes.geo import Tracker
from microbayes.history import History
from microbayes.importance import importance_sample
from microbayes.sampling import customise
from microbayes_host import twin
from microbayes_host.devices import open_device
from microbayes_host.logs import LogOptions, Wanted, load_recording, write_csv
from microbayes_host.simulation import simulate
from microbayes_models import gps, level, motion

HERE = Path(__file__).resolve().parent
CART, PENDULUM = str(HERE / "cart.py"), str(HERE / "pendulum.py")
SWING = str(HERE / "logs/swing.csv")
READY_MADE = ("altitude", "beacons", "gps", "growth", "level", "motion", "tilt")
READINGS = (0.1, 0.3, None, 0.2, 40.0, 0.4, math.nan, 0.5, 0.7)
GRID = ((-2, 2, 12), (-2, 2, 9))
SPECS = {
    "kalman": mb.FilterSpec(),
    "unscented": mb.FilterSpec(kind="unscented"),
    "information": mb.FilterSpec(kind="information"),
    "fixed-gain": mb.FilterSpec(kind="fixed-gain"),
    "particle": mb.FilterSpec(kind="particle", particles=20, seed=3),
    "grid": mb.FilterSpec(kind="grid", grid=GRID),
}


def log_of(name):
    return str(HERE / f"logs/{name}.csv")


def every_filter(home):
    """A filter of each kind, from the board's library or from the twin."""
    model = mb.load_model(CART).model
    return {
        "kalman": home.KalmanFilter(model),
        "unscented": home.UnscentedFilter(model, alpha=1, beta=2, kappa=0),
        "information": home.InformationFilter(model, prior=True),
        "fixed-gain": home.FixedGainFilter(model, **twin.steady_state(model, dt=1).arguments),
        "particle": home.ParticleFilter(model, n=20, seed=3, threshold=0.5),
        "grid": home.GridFilter(model, GRID),
    }


def seen(f):
    return {
        "x": list(f.x),
        "P": [list(row) for row in f.P],
        "outputs": f.outputs,
        "log_likelihood": f.log_likelihood,
        "outcomes": list(f.outcomes),
        "counts": [f.skipped, f.rejected, f.recovered, f.refused],
    }


def stepped(f):
    completed = [f.step([z], dt=0.1) for z in READINGS] + [f.step([0.7], dt=-1)]
    f.predict(dt=0.1)
    f.update([0.6])
    return seen(f) | {"completed": completed}


def last_row(result):
    columns = {name: values[-1] for name, values in result.columns().items()}
    return {"columns": columns, "counts": result.counts(), "errors": result.rms_errors()}


def board_library():
    found = {kind: stepped(f) for kind, f in every_filter(microbayes).items()}
    pendulum = mb.load_model(PENDULUM).model
    found["extended"] = stepped(KalmanFilter(pendulum.using(length=9.5)))
    found["nonlinear unscented"] = stepped(microbayes.UnscentedFilter(pendulum))
    spring = ContinuousModel(A=[[0, 1], [-4, -0.4]], Q=[0, 0.5], H=[[1, 0]], R=0.01)
    found["continuous"] = stepped(KalmanFilter(spring))
    f = KalmanFilter(motion.model)
    f.set(r=0.04, gate=5)
    found["set"] = stepped(f) | {"y": list(f.innovations), "S": list(f.innovation_variances)}
    f.reset()
    f.x, f.P = [1, 2], [[2, 1], [1, 3]]
    found["assigned"] = seen(f)
    tracker = Tracker(KalmanFilter(gps.model))
    for k in range(4):
        tracker.step(457834100 + 90 * k, -1121404000 - 50 * k, 1.0)
    found["tracker"] = [str(tracker), tracker.origin, seen(tracker.filter)]
    return found


def particles():
    model, found = mb.load_model(CART).model, {}
    for resampler in ("systematic", "stratified", "residual", "multinomial"):
        f = ParticleFilter(model, 30, 2, threshold=0.9, resampler=resampler, roughening=0.2)
        found[resampler] = stepped(f) | {"ess": f.ess, "resampled": f.resampled}
    found["optimal"] = stepped(ParticleFilter(model, n=30, proposal="optimal"))
    own = customise(
        level.model,
        prior=lambda uniform, normal, p: [2 * uniform[0]],
        likelihood=lambda x, z, known, p: -math.log(math.pi * (1 + (z[0] - x[0]) ** 2)),
    )
    f = ParticleFilter(own, n=30)
    history = History(f, 3)
    for z in READINGS:
        f.step([z], dt=0.1)
        history.record()
    found["own"] = [
        f.log_evidence,
        posterior.expectation(f, lambda x: x[0] ** 2),
        posterior.quantile(f, "level", 0.9),
        list(posterior.mode(f)),
        [list(x) for x in history.path()],
    ]
    sample = importance_sample(
        lambda x: x * x, lambda x: -x * x / 2, lambda r: (r.uniform() * 10 - 5, -2.3), n=50, seed=1
    )
    return found | {"importance": [sample.mean, sample.ess, sample.log_evidence]}


def twin_filters():
    found = {kind: stepped(f) for kind, f in every_filter(twin).items()}
    z = [1.0, 1.1, np.nan, 1.3]
    for name, function in (("run", twin.run), ("smooth", twin.smooth)):
        estimates = function(motion.model, z=z, dt=0.1)
        found[name] = [estimates.x, estimates.sd, estimates.P, estimates.log_likelihood]
    cloud = twin.trajectories(motion.model, z, None, 0.1, filter=SPECS["particle"])
    return found | {"paths": [cloud.paths[0], cloud.weights, cloud.log_evidence]}


def runs():
    found = {name: last_row(mb.run(name, log_of(name))) for name in READY_MADE}
    found |= {kind: last_row(mb.run(CART, SWING, filter=spec)) for kind, spec in SPECS.items()}
    smoothed = mb.run(PENDULUM, SWING, settings={"r": 0.05}, smooth=True)
    smoothed.save("smoothed.csv")
    header = Path("smoothed.csv").read_text().splitlines()[0].split(",")
    return found | {"smoothed": smoothed.estimates.x[5], "header": dict.fromkeys(header)}


def checks():
    cases = {kind: (CART, {"filter": spec, "engine": "plain"}) for kind, spec in SPECS.items()}
    cases |= {engine: (PENDULUM, {"engine": engine}) for engine in ("plain", "unrolled")}
    found = {}
    with open_device("builtin") as device:
        for name, (model, options) in cases.items():
            result = mb.check(model, SWING, device=device, **options)
            found[name] = [result.passed, result.difference, result.engine, last_row(result)]
    return found


def built_modules():
    found = {}
    for kind in ("kalman", "particle"):
        module = mb.build(CART, "builtin", filter=SPECS[kind], engine="unrolled")
        module.save("modules")
        name = f"cart_{kind}"
        with open_device("builtin") as device:
            device.load({f"{name}.mpy": Path(f"modules/{name}.mpy").read_bytes()})
            printed = device.execute(
                f"from {name} import {kind.title()}Filter as Filter\n"
                "f = Filter()\n"
                "for z in (0.1, None, 40, 0.3): f.step([z], dt=0.1)\n"
                "print(*(list(f.x) + list(f.P[0]) + [f.skipped, f.rejected]))"
            )
        found[kind] = [module.engine, [float(word) for word in printed.split()]]
    return found


def logs_and_simulation():
    found = {}
    for name in READY_MADE:
        simulate(name, steps=5, seed=2).save("simulated.csv")
        rows = load_rows(mb.load_model(name).model, "simulated.csv")
        found[name] = [rows.t[-1], rows.dt[-1], rows.z[-1], rows.u[-1]]
    write_csv("raw.csv", {"f": np.array([0, 20, 40]), "ax (g)": np.array([1, np.nan, 0.5])})
    options = LogOptions(mapping={"t": "f"}, units={"t": "ms"})
    recording = load_recording(["raw.csv"], [Wanted("ax", "m/s^2", required=True)], options)
    return found | {"raw": [recording.t, recording.starts, recording.columns["ax"]]}


def tuning():
    fitted = mb.tune("motion", log_of("motion"))
    fitted.save("tuned.json")
    return {"parameters": fitted.parameters, "determined": fitted.estimates["r"].determined}


def stored_files():
    found = {"tuning": last_row(mb.run(mb.load_tuned("motion", HERE / "tuning.json"), SWING))}
    for kind, f in every_filter(microbayes).items():
        restored = state.restore(f, str(HERE / f"states/{kind}-in-streak.state"))
        asleep = seen(f)
        f.step([0.6], dt=0.1)
        found[kind] = [restored, asleep, seen(f)]
    return found


def command(*arguments):
    line = [sys.executable, "-m", "microbayes_host", *arguments, "--json"]
    done = subprocess.run(line, capture_output=True, text=True)
    # These hold times, names of the computer, or words that a release may improve.
    loose = ("us_per_step", "us_slowest", "bytes_per_step", "worst_sd", "device", "notes", "error")
    printed = json.loads(done.stdout)
    return [done.returncode, {key: None if key in loose else printed[key] for key in printed}]


def command_line():
    return {
        "check": command("check", PENDULUM, SWING, "--engine", "unrolled", "--set", "r=0.05"),
        "run": command("run", CART, SWING, "--particles", "20", "--seed", "4", "--out", "out.csv"),
        "inspect": command("inspect", SWING),
        "no log": command("run", "level", "absent.csv"),
    }


PARTS = (
    board_library,
    particles,
    twin_filters,
    runs,
    checks,
    built_modules,
    logs_and_simulation,
    tuning,
    stored_files,
    command_line,
)


def as_json(part):
    return json.dumps(part(), default=lambda value: np.asarray(value).tolist())


if __name__ == "__main__":
    print("{\n" + ",\n".join(f'"{part.__name__}": {as_json(part)}' for part in PARTS) + "\n}")
