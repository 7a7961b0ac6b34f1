"""`orientation`, `calibrate` and `navigation`: their errors, and their steps on the Pico."""

import tempfile
from pathlib import Path

import click
import numpy as np
from tools.benchmark.cases import Case
from tools.benchmark.parts import Setup, heading, row, skip
from tools.benchmark.runner import measure

from microbayes_host.calibrating.calibrate import calibrate
from microbayes_host.devices import Device, open_device
from microbayes_host.engines.install import choose_engine, install
from microbayes_host.logs.rows import Rows, load_rows
from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec
from support import inertial_runs as runs
from support.inertial import in_a_car, on_a_walk

_TIMING = """
import gc
from array import array
from struct import pack, unpack
from time import ticks_diff, ticks_us
def timed(record):
    row = unpack("<%df" % (len(record) // 4), record)
    dt, u, z = row[0], array("f", row[1:7]), array("f", row[7:])
    before, began = gc.mem_alloc(), ticks_us()
    f.step(z, u, dt)
    ended = ticks_us()
    return pack("<ii", ticks_diff(ended, began), gc.mem_alloc() - before)
"""
# Fixes a second, their accuracy, and the columns that they lack.
_RECEIVERS = ((1, 2.0, ()), (1, 2.0, ("velocity",)), (10, 2.0, ()), (4, 0.02, ()))
_GAPS = [(start, 10) for start in (100, 140, 180, 220)]
_SEEDS = range(1000, 1005)


@click.command()
@click.pass_obj
def orientation(setup: Setup) -> None:
    """orientation and calibrate on BROAD's trials, and beside VQF and Fusion on the Pico."""
    if not (trials := [runs.Trial(path) for path in sorted(setup.data.parent.glob("broad/*.mat"))]):
        skip("BROAD", "there is no folder broad beside --data")
        return
    heading("Trial", "Error (deg)", "Within 3 sd", "With iron", "And calibrated")
    with open_device("builtin") as device, tempfile.TemporaryDirectory() as folder:
        native, scores = runs.Native(device, "orientation"), []
        for seed, trial in enumerate(trials):
            bent = trial.gyro, trial.accel, runs.with_iron(np.random.default_rng(seed), trial.mag)
            t = np.arange(len(trial.mag)) * trial.dt
            log = runs.write_imu_log(Path(folder, "bent.csv"), t, np.hstack(bent[:2]), bent[2])
            mended = runs.corrected(calibrate("orientation", log).settings, *bent)
            errors = (trial.score(native, given)[0] for given in (bent, mended))
            scores.append([*trial.score(native), *errors])
            row(trial.name, *(f"{value:.3f}" for value in scores[-1]))
    row("mean", *(f"{value:.3f}" for value in np.mean(scores, axis=0)))
    if not setup.firmware:
        skip("the Pico", "no --firmware was given")
        return
    moving, dt = trials[0], trials[0].dt
    readings = np.c_[moving.accel, moving.mag][15000:15032].tolist()
    case = Case("", load_model("orientation"), FilterSpec(), readings, ([0.3, -0.4, 0.2], dt))
    heading("Code", "us a step", "Slowest", "Heap bytes a step", "RAM held")
    with open_device(f"pico:{setup.firmware}") as device:
        for contender in setup.with_peers(("native", "VQF", "Fusion")):
            found = measure(device, case, contender, setup.peers)
            row(contender, f"{found.microseconds:.0f}", found.slowest, found.heap, found.held)


@click.command()
@click.pass_obj
def navigation(setup: Setup) -> None:
    """navigation in simulations and on a real drive, and its steps on the Pico."""
    with open_device("builtin") as device:
        native = runs.Native(device, "navigation")
        _simulations(native)
        if not (setup.data / "drive.csv").exists():
            skip("the drive", "--data has no drive.csv")
            return
        log = load_rows(native.model, setup.data / "drive.csv")
        heading("Fixes late by (s)", "gps_delay", "Error in the gaps (m)", "Within 3 sd")
        for delay, told in ((0, 0), (0.2, 0.2), (0.2, 0)):
            row(delay, told, *(f"{v:.3f}" for v in runs.through_the_gaps(native, log, delay, told)))
    if not setup.firmware:
        skip("the Pico", "no --firmware was given")
        return
    table = _timed_rows(log)
    heading("gps_delay", "us a step, once aligned", "Slowest", "Heap bytes a step", "Heap free")
    with open_device(f"pico:{setup.firmware}") as device:
        file, spec = load_model("navigation"), FilterSpec()
        install(device, file, spec, choose_engine(device.info, file, spec, "native"))
        for delay in (0, 0.2):
            _time(device, table, delay)


def _timed_rows(log: Rows) -> np.ndarray:
    """The fixes come at even rows, so one row is left out: then they meet every step of a round."""
    table = np.c_[log.dt, log.u, log.z][(log.t > 36) & (log.t < 48)]
    return np.delete(table, np.flatnonzero(np.isnan(table[:, 7]))[-300], axis=0)


def _time(device: Device, table: np.ndarray, delay: float) -> None:
    device.execute(f"{_TIMING}\nf.set(gps_delay={delay})\nf.reset()")
    replies = device.stream("timed", [values.tobytes() for values in table.astype("<f4")])
    times, heap = np.frombuffer(b"".join(replies), "<i4").reshape(-1, 2).T
    free = device.execute("gc.collect(); print(gc.mem_free())").strip()
    row(delay, f"{times[-400:].mean():.0f}", times.max(), heap.max(), free)


def _simulations(native: runs.Native) -> None:
    """The median of five, half of which start on the move."""
    names = "With fixes (m)", "In gaps of 10 s (m)", "Heading (deg)", "Within 3 sd", "Aligned"
    heading("Mover", "Receiver", *names)
    for mover in (in_a_car, on_a_walk):
        for hertz, accuracy, without in _RECEIVERS:
            found = []
            for seed in _SEEDS:
                random = np.random.default_rng(seed)
                path = mover(random, 240, rest=10 * (seed % 2))
                imu = path.imu(random, scale=0.01, noise=2, offset=0.1)
                fixes = path.fixes(random, hertz, accuracy, gaps=_GAPS)
                z, truth = runs.navigation_table(path, fixes, without)
                run = native.run(z, imu, path.dt, latitude=48)
                errors, t = run["east north"] - truth[run.rows], path.t[run.rows]
                in_gap = np.any([(t > start) & (t < start + span) for start, span in _GAPS], axis=0)
                turned = np.degrees(runs.rms(run.attitude_errors(path.attitude)[t > 100, 2:]))
                honest = runs.within_three(errors, run.deviations("east north"))
                aligned = run.states["stage"][-1] == 2
                found.append(
                    [runs.rms(errors[~in_gap]), runs.rms(errors[in_gap]), turned, honest, aligned]
                )
            medians = (f"{value:.2f}" for value in np.median(found, axis=0)[:3])
            receiver = f"{hertz} Hz, {accuracy} m" + ", no velocity" * bool(without)
            *_, honest, aligned = np.mean(found, axis=0)
            row(mover.__name__, receiver, *medians, f"{honest:.3f}", f"{aligned:.0%}")
