"""Times our filters and the baselines on the emulated Pico."""

import statistics
from collections.abc import Iterator
from contextlib import ExitStack

import click
from tools.benchmark import cases
from tools.benchmark.cases import Case
from tools.benchmark.parts import Setup, heading, row, skip
from tools.benchmark.runner import Figures, measure

from microbayes_host.devices import Device, open_device
from microbayes_host.errors import CompileError, DeviceError

_BASELINES = ("textbook lists", "textbook ulab", "TinyEKF")
_ENGINES = ("plain", "unrolled", "native")
Results = dict[str, dict[str, Figures]]


def _run(setup: Setup, chosen: list[Case], contenders: tuple[str, ...]) -> Results:
    """Print a row for each case and contender, as it is measured."""
    with ExitStack() as stack:
        devices = dict(_open_devices(setup, setup.with_peers(contenders), stack))
        if not devices:
            return {}
        heading("Model", "Code", "us a step", "Slowest", "Heap bytes a step", "RAM held", "File")
        return {case.name: dict(_contest(setup, case, devices)) for case in chosen}


def _open_devices(
    setup: Setup, contenders: tuple[str, ...], stack: ExitStack
) -> Iterator[tuple[str, Device]]:
    opened: dict[str, Device] = {}
    for contender in contenders:
        option = "--ulab-firmware" if "ulab" in contender else "--firmware"
        firmware = setup.ulab_firmware if "ulab" in contender else setup.firmware
        if not firmware:
            skip(contender, f"no {option} was given")
        else:
            if option not in opened:
                opened[option] = device = stack.enter_context(open_device(f"pico:{firmware}"))
                print(f"\n{device.info.name}, MicroPython {device.info.version}")
            yield contender, opened[option]


def _contest(setup: Setup, case: Case, devices: dict[str, Device]) -> Iterator[tuple[str, Figures]]:
    for contender, device in devices.items():
        try:
            f = measure(device, case, contender, setup.peers)
        except (CompileError, DeviceError) as error:
            row(case.name, contender, str(error).splitlines()[0])
            continue
        row(case.name, contender, f"{f.microseconds:.1f}", f.slowest, f.heap, f.held, f.code or "")
        yield contender, f


def _ratios(results: Results, pairs: list[tuple[str, str]]) -> None:
    contests = results.values()
    pairs = [pair for pair in pairs if contests and all({*pair} <= c.keys() for c in contests)]
    if pairs:
        heading("Ours", "Against", *results, "Geometric mean")
    for ours, theirs in pairs:
        ratios = [c[theirs].microseconds / c[ours].microseconds for c in contests]
        row(ours, theirs, *(f"{r:.2f}x" for r in (*ratios, statistics.geometric_mean(ratios))))


@click.command()
@click.pass_obj
def kalman(setup: Setup) -> None:
    """Five sparse Kalman filters on the emulated Pico."""
    results = _run(setup, [cases.shape(*shape) for shape in cases.SHAPES], _BASELINES + _ENGINES)
    lists, ulab, peer = _BASELINES
    _ratios(results, [("plain", lists), ("unrolled", ulab), ("native", ulab), ("native", peer)])


@click.command()
@click.pass_obj
def particles(setup: Setup) -> None:
    """100 particles on the emulated Pico."""
    lists, ulab, _ = _BASELINES
    results = _run(setup, [cases.beacons()], (lists, ulab, "ulab", *_ENGINES))
    ours = [(engine, lists) for engine in ("ulab", "unrolled", "native")]
    _ratios(results, [*ours, ("native", "plain"), ("native", ulab)])


@click.command()
@click.pass_obj
def dense(setup: Setup) -> None:
    """Dense models and tilt on the emulated Pico."""
    _run(setup, [cases.dense(6, 3)], _BASELINES + _ENGINES[:2])
    results = _run(setup, [cases.dense(6, 3), cases.dense(15, 3)], ("KFCore", "native"))
    _ratios(results, [("native", "KFCore")])
    _run(setup, [cases.tilt()], _ENGINES)


@click.command()
@click.pass_obj
def growth(setup: Setup) -> None:
    """Large native filters on the emulated Pico."""
    sizes = [cases.shape(15, 5), *(cases.dense(n, 3) for n in (9, 12, 15))]
    _run(setup, sizes + [cases.beacons(n) for n in (300, 1000, 10000)], ("native",))


@click.command()
@click.pass_obj
def estimators(setup: Setup) -> None:
    """Fixed-gain and unscented filters on the emulated Pico."""
    chosen = [cases.filtered_by("fixed_gain", cases.shape(4, 2))]
    kinds = ("kalman", "unscented")
    chosen += [cases.filtered_by(kind, cases.beacons(), "beacons") for kind in kinds]
    _run(setup, chosen, _ENGINES)
