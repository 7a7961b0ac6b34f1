"""AutoFilter beside simple smoothers at their best settings, and its cost on the Pico."""

import click
import numpy as np
from tools.benchmark.parts import Setup, heading, row, skip

from microbayes import AutoFilter
from microbayes_host.devices import open_device
from microbayes_host.engines.install import library_sources
from support import signals

_OTHERS = signals.moving_average, signals.exponential, signals.one_euro
_SEEDS, _READINGS = range(100, 110), 2000
_ON_THE_PICO = """
import gc, random, time
readings = [0.01 * k + random.random() for k in range(300)]
gc.collect()
before = gc.mem_alloc()
from auto import AutoFilter
f = AutoFilter()
began = time.ticks_us()
for reading in readings:
    f(reading)
took = time.ticks_diff(time.ticks_us(), began) // len(readings)
gc.collect()
print(took, gc.mem_alloc() - before)
"""


@click.command()
@click.pass_obj
def auto(setup: Setup) -> None:
    """AutoFilter's error over that of the best fixed-gain filter."""
    names = (
        "AutoFilter",
        "Its worst seed",
        "Moving average",
        "Exponential",
        "One euro",
        "Within 3 sd",
    )
    heading("Signal, for a noise of 1", *names)
    for kind, size in signals.KINDS:
        found = np.array(
            [_ratios(kind(np.random.default_rng(s), _READINGS, size), s) for s in _SEEDS]
        )
        ours, *others = found.mean(axis=0)
        row(f"{kind.__name__} {size}", *(f"{v:.2f}" for v in (ours, found[:, 0].max(), *others)))
    if (path := setup.data / "uwb_range.csv").exists():
        log = np.genfromtxt(path, delimiter=",", names=True)
        errors = np.array([*map(AutoFilter(), log["position"].tolist())]) - log["true_position"]
        print(f"\nUWB ranges, with no dt: {np.sqrt(np.nanmean(errors**2)):.3f} m")
    if not setup.firmware:
        skip("the Pico", "no --firmware was given")
        return
    with open_device(f"pico:{setup.firmware}") as device:
        device.load({"auto.py": library_sources()["microbayes/auto.py"].encode()})
        took, held = device.execute(_ON_THE_PICO).split()
    print(f"As source on the Pico: {took} us a step, {held} bytes held")


def _ratios(truth: np.ndarray, seed: int) -> list[float]:
    readings = truth + np.random.default_rng([seed, 1]).standard_normal(len(truth))
    f, best = AutoFilter(), signals.fixed_gain(readings, truth)
    values, sd = np.transpose([(f(reading), f.sd) for reading in readings.tolist()])
    errors = [signals.error(values, truth), *(other(readings, truth) for other in _OTHERS)]
    return [*np.divide(errors, best), float(np.mean(np.abs(values - truth) < 3 * sd))]
