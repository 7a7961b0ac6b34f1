"""Prints the speed and memory figures of docs/performance.md as Markdown tables."""

import statistics
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import click
from tools.benchmark import cases, host
from tools.benchmark.cases import Case
from tools.benchmark.runner import Figures, measure

from microbayes_host.devices import Device, open_device
from microbayes_host.errors import CompileError, DeviceError

_BASELINES = ("textbook lists", "textbook ulab", "TinyEKF")
_ENGINES = ("plain", "unrolled", "native")
Results = dict[str, dict[str, Figures]]


class Bench:
    def __init__(self, stock: Device, ulab: Device | None, tinyekf: Path | None) -> None:
        self._stock, self._ulab, self._tinyekf = stock, ulab, tinyekf

    def run(self, chosen: list[Case], contenders: tuple[str, ...]) -> Results:
        """Print a row for each case and contender, as it is measured."""
        print("\n| Model | Code | us a step | Slowest | Heap bytes a step | RAM held | File |")
        print("|---|---|--:|--:|--:|--:|--:|")
        return {case.name: dict(self._contest(case, contenders)) for case in chosen}

    def _contest(self, case: Case, contenders: tuple[str, ...]) -> Iterator[tuple[str, Figures]]:
        for contender in contenders:
            device = self._ulab if "ulab" in contender else self._stock
            if device is None or (contender == "TinyEKF" and not self._tinyekf):
                continue
            try:
                f = measure(device, case, contender, self._tinyekf)
            except (CompileError, DeviceError) as error:
                print(f"| {case.name} | {contender} | {str(error).splitlines()[0]} |", flush=True)
                continue
            cells = (f"{f.microseconds:.0f}", f.slowest, f.heap, f.held, f.code or "")
            print(f"| {case.name} | {contender} | {' | '.join(map(str, cells))} |", flush=True)
            yield contender, f


def _ratios(results: Results, pairs: list[tuple[str, str]]) -> None:
    print(f"\n| Ours | Against | {' | '.join(results)} | Geometric mean |")
    print("|---|---|" + "--:|" * (len(results) + 1))
    for ours, theirs in pairs:
        if all(ours in row and theirs in row for row in results.values()):
            ratios = [row[theirs].microseconds / row[ours].microseconds for row in results.values()]
            cells = [f"{ratio:.2f}x" for ratio in (*ratios, statistics.geometric_mean(ratios))]
            print(f"| {ours} | {theirs} | {' | '.join(cells)} |")


def _kalman(bench: Bench) -> None:
    results = bench.run([cases.shape(*shape) for shape in cases.SHAPES], _BASELINES + _ENGINES)
    lists, ulab, peer = _BASELINES
    _ratios(results, [("plain", lists), ("unrolled", ulab), ("native", ulab), ("native", peer)])


def _particles(bench: Bench) -> None:
    lists, ulab, _ = _BASELINES
    results = bench.run([cases.beacons()], (lists, ulab, "ulab", *_ENGINES))
    ours = [(engine, lists) for engine in ("ulab", "unrolled", "native")]
    _ratios(results, [*ours, ("native", "plain"), ("native", ulab)])


def _dense(bench: Bench) -> None:
    bench.run([cases.dense(6, 3)], _BASELINES + _ENGINES)
    bench.run([cases.tilt()], _ENGINES)


def _growth(bench: Bench) -> None:
    sizes = [cases.shape(15, 5), *(cases.dense(n, 3) for n in (9, 12, 15))]
    bench.run(sizes + [cases.beacons(n) for n in (300, 1000, 10000)], ("native",))


def _estimators(bench: Bench) -> None:
    bench.run([cases.filtered_by("fixed_gain", cases.shape(4, 2))], _ENGINES)
    kinds = ("kalman", "unscented")
    bench.run([cases.filtered_by(kind, cases.beacons(), "beacons") for kind in kinds], _ENGINES)


_PARTS: dict[str, Callable[[Bench], None]] = {
    "kalman": _kalman,
    "particles": _particles,
    "dense": _dense,
    "growth": _growth,
    "estimators": _estimators,
}
_FILE = click.Path(exists=True, path_type=Path)


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice([*_PARTS, "twin"]))
@click.option("--firmware", type=_FILE, envvar="MICROBAYES_PICO_FIRMWARE", help="Stock, as .uf2.")
@click.option("--ulab-firmware", type=_FILE, envvar="MICROBAYES_PICO_ULAB_FIRMWARE")
@click.option("--tinyekf", type=_FILE, envvar="MICROBAYES_TINYEKF", help="A folder of modules.")
def main(
    parts: tuple[str, ...], firmware: Path | None, ulab_firmware: Path | None, tinyekf: Path | None
) -> None:
    """Run the named parts, or all of them."""
    if not parts or "twin" in parts:
        host.compare_with_filterpy()
    on_board = [part for name, part in _PARTS.items() if not parts or name in parts]
    if not on_board:
        return
    for option, path in (
        ("firmware", firmware),
        ("ulab-firmware", ulab_firmware),
        ("tinyekf", tinyekf),
    ):
        if path is None:
            print(f"Skipping what needs --{option}: no path was given.")
    if firmware is None:
        return
    with ExitStack() as stack:
        stock, ulab = (
            stack.enter_context(open_device(f"pico:{path}")) if path else None
            for path in (firmware, ulab_firmware)
        )
        assert stock
        print(f"\n{stock.info.name}, MicroPython {stock.info.version}")
        for part in on_board:
            part(Bench(stock, ulab, tinyekf))


if __name__ == "__main__":
    main()
