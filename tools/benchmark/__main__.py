import sys
from pathlib import Path

import click
from tools.benchmark import (
    ROOT,
    auto,
    esp32,
    faults,
    host,
    indoor,
    inertial,
    link,
    logs,
    maths,
    pico,
    ram,
    soak,
    statistical,
    tune,
    twin,
)
from tools.benchmark.parts import Setup

from microbayes_host.engines.install import ENGINES

PARTS = (
    host.host,
    auto.auto,
    pico.kalman,
    pico.particles,
    pico.dense,
    pico.growth,
    pico.estimators,
    indoor.indoor,
    indoor.flats,
    inertial.orientation,
    inertial.navigation,
    ram.ram,
    esp32.esp32,
    twin.twin,
    logs.logs,
    link.link,
    tune.tune,
    tune.intervals,
    statistical.statistics,
    faults.faults,
    faults.recovery,
    maths.maths,
    maths.rp2040_maths,
    soak.soak,
)
_PATH = click.Path(exists=True, path_type=Path)


@click.group(commands=PARTS, chain=True, invoke_without_command=True)
@click.option("--firmware", type=_PATH, envvar="MICROBAYES_PICO_FIRMWARE", help="A stock .uf2.")
@click.option("--ulab-firmware", type=_PATH, envvar="MICROBAYES_PICO_ULAB_FIRMWARE")
@click.option(
    "--peers",
    "--tinyekf",
    type=_PATH,
    envvar=["MICROBAYES_PEERS", "MICROBAYES_TINYEKF"],
    help="A folder of the C peers' modules.",
)
@click.option(
    "--data",
    type=click.Path(path_type=Path),
    default=ROOT.parent / "shared/data/clean",
    help="The folder of real recordings.",
)
@click.option(
    "--engine",
    "engines",
    type=click.Choice(ENGINES),
    multiple=True,
    help="On a board, measure only this engine, and no baseline.",
)
@click.pass_context
def main(
    context: click.Context,
    firmware: Path | None,
    ulab_firmware: Path | None,
    peers: Path | None,
    data: Path,
    engines: tuple[str, ...],
) -> None:
    """Print the figures of docs/performance.md: the named parts, or all of them.

    The options below go before the first part, and a part's own options after its name. The exit
    status is 1 if a part misses its target.
    """
    context.obj = Setup(firmware, ulab_firmware, peers, data, engines)
    if context.invoked_subcommand is None:
        for part in PARTS:
            context.invoke(part)


@main.result_callback()
@click.pass_obj
def _finish(setup: Setup, *_results: object, **_options: object) -> None:
    for miss in setup.misses:
        print(f"FAIL: {miss}")
    sys.exit(bool(setup.misses))


if __name__ == "__main__":
    main()
