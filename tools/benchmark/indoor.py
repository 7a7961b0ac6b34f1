"""`indoor`: its error on the Intel lab's log, its speed on the Pico, and how often it is found."""

import ast
import tempfile
from pathlib import Path

import click
import numpy as np
from tools.benchmark.parts import Setup, heading, row, skip

from microbayes.floor import LEVELS, Floor
from microbayes_host.devices import Device, open_device
from microbayes_host.engines.install import choose_engine, install, load_sources
from microbayes_host.floorplans.field import codes_of
from microbayes_host.floorplans.floorplan import floorplan
from microbayes_host.logs.rows import Rows, load_rows
from microbayes_host.models.loading import ModelFile, load_model
from microbayes_host.twin.spec import FilterSpec
from support.flats import FAN, RING, THREE, Drive, NativeRobot, flat, pose_settings, robot_file

_START = {"x": 0.6, "y": -0.032, "heading": -0.355}
_TIMED_ROWS = 300
_FOUND, _FLATS, _DRIVES = 0.4, 10, 10  # m
_CLUTTER = {"furniture": 5, "people": 0.3, "silent": 0.1}
_TIMING = """
import gc
from time import ticks_diff, ticks_us
def timed(z, u, dt):
    began = ticks_us()
    f.step(z, u, dt)
    return ticks_diff(ticks_us(), began)
def heap(z, u, dt):
    gc.collect()
    before = gc.mem_alloc()
    f.step(z, u, dt)
    return gc.mem_alloc() - before, before
"""


@click.command()
@click.pass_obj
def indoor(setup: Setup) -> None:
    """A robot on the Intel lab's floor plan."""
    if not (setup.data / "intel.csv").exists():
        skip("the Intel lab", "--data has no intel.csv")
        return
    heading("Cell (m)", "Map (bytes)", "RMS error (m), seeds 1 to 5", "Median", "Error / radius")
    for cell in (0.2, 0.1):
        file, floor = _intel(setup.data, cell)
        log = load_rows(file.model, setup.data / "intel.csv")
        table, truth = np.c_[log.dt, log.u, log.z], np.c_[log.truth["x"], log.truth["y"]]
        with open_device("builtin") as device:
            robot = NativeRobot(device, file)
            runs = [robot.run(table, truth, seed, **_START) for seed in range(1, 6)]
        errors = [_rms(error) for error, _, _ in runs]
        honesty = np.median([_rms(error / radius) for error, radius, _ in runs])
        listed = ", ".join(f"{error:.3f}" for error in errors)
        row(cell, len(floor.cells), listed, f"{np.median(errors):.3f}", f"{honesty:.2f}")
    _speed(setup, file, floor, log)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def _intel(data: Path, cell: float) -> tuple[ModelFile, Floor]:
    plan = floorplan(data / "intel.yaml", cell=cell)
    with tempfile.TemporaryDirectory() as folder:
        plan.save(Path(folder, "intel_floor.py"))
        Path(folder, "intel.py").write_text(
            "from microbayes_models.indoor import indoor\nfrom intel_floor import floor\n"
            f"model = indoor(floor, sensors={FAN}, reach=4)\n"
        )
        return load_model(Path(folder, "intel.py")), plan.floor


def _speed(setup: Setup, file: ModelFile, floor: Floor, log: Rows) -> None:
    if not (setup.firmware and setup.ulab_firmware):
        skip("the Pico", "it needs --firmware and --ulab-firmware")
        return
    heading("Code", "us a step", "Slowest", "Heap bytes a step", "Heap in use")
    spec, means = FilterSpec(kind="particle"), []
    with open_device(f"pico:{setup.firmware}") as device:
        install(device, file, spec, choose_engine(device.info, file, spec, "native"))
        for label, start, rows in (("native, searching", {}, 10), ("native", _START, _TIMED_ROWS)):
            device.execute(f"f.set(**{start})")
            means.append(_time(device, label, log, rows))
    squares = np.square(floor.distances)
    costs = 250 * squares / (squares + 8 * (0.05**2 + (floor.cell / 2) ** 2))
    field = costs[codes_of(floor) & LEVELS].astype(np.uint8)
    given = 100, list(_START.values()), [angle for _, _, angle in FAN]
    with open_device(f"pico:{setup.ulab_firmware}") as device:
        source = (Path(__file__).parent / "board/textbook_indoor.py").read_text()
        load_sources(device, {"textbook.py": source, "field.py": f"field = {field.tobytes()!r}"})
        device.execute(
            "from field import field\nfrom textbook import Localiser\n"
            f"f = Localiser(*{given}, field, {field.shape}, {floor.origin}, {floor.cell})"
        )
        ratio = _time(device, "textbook ulab", log, _TIMED_ROWS) / means[-1]
        x, y, _ = ast.literal_eval(device.execute("print(f.x)"))
    last = np.flatnonzero(np.isfinite(log.truth["x"][:_TIMED_ROWS]))[-1]
    off = np.hypot(x - log.truth["x"][last], y - log.truth["y"][last])
    print(f"\nNative is {ratio:.1f} times as fast. ulab ended {off:.1f} m from the last reference.")


def _time(device: Device, label: str, log: Rows, count: int) -> float:
    device.execute(_TIMING)
    times = []
    for k in range(count):
        z = [None if np.isnan(value) else value for value in log.z[k].tolist()]
        given = z, log.u[k].tolist(), float(log.dt[k])
        times.append(int(device.execute(f"print(timed{given})")))
    heap = ast.literal_eval(device.execute(f"print(heap{given})"))
    row(label, f"{np.mean(times):.0f}", max(times), *heap)
    return float(np.mean(times))


@click.command()
@click.pass_obj
def flats(setup: Setup) -> None:
    """Robots in simulated flats of four rooms: from no start, from a rough one, and carried."""
    names = ("No start: found in 100 rows", "In 400", "Rough start: median error", "Strayed")
    heading("Of 100 drives", *names, "Carried: lost in 20 rows", "Found in 400")
    with open_device("builtin") as device, tempfile.TemporaryDirectory() as folder:
        for name, sensors in (("8 in a fan", FAN), ("8 in a ring", RING), ("3", THREE)):
            results: dict[bool, list[list[float]]] = {False: [], True: []}
            for seed in range(100, 100 + _FLATS):
                walls = flat(seed)
                robot = NativeRobot(device, robot_file(Path(folder), walls, sensors), 500)
                for is_cluttered, found in results.items():
                    for k in range(_DRIVES):
                        options = _CLUTTER if is_cluttered else {}
                        drive = Drive(100 * seed + k, sensors, 800, carried_at=400, **options)
                        rows, poses = drive.through(walls)
                        found.append(_trial(robot, rows, poses, k + 1))
            for is_cluttered, found in results.items():
                early, late, errors, flagged, back = np.transpose(found)
                row(
                    name + ", cluttered" * is_cluttered,
                    *(int(values.sum()) for values in (early, late)),
                    f"{np.median(errors):.3f}",
                    *(int(values.sum()) for values in (errors > _FOUND, flagged, back)),
                )


def _trial(robot: NativeRobot, rows: np.ndarray, poses: np.ndarray, seed: int) -> list[float]:
    """Found is within _FOUND for the last 10 rows."""
    searching = robot.run(rows[:400], poses[:400], seed)[0]
    errors, _, lost = robot.run(rows, poses, seed, **pose_settings(poses[0] + [0.15, -0.15, 0.1]))
    early, late, back = (e[-10:].max() < _FOUND for e in (searching[:100], searching, errors))
    return [early, late, _rms(errors[30:400]), lost[400:420].any(), back]
