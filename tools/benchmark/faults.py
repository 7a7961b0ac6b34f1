"""How the ready-made models bear faults, against a known truth."""

import itertools
import tempfile
from functools import partial
from pathlib import Path

import click
import numpy as np
from tools.benchmark.parts import Setup, heading, row

from microbayes_host.devices import open_device
from support import fault_trial, mishaps


@click.command()
@click.option("--seeds", default=10, show_default=True, help="For each model and kind of fault.")
@click.option("--twin", "in_twin", is_flag=True, help="In float64, which is quicker.")
@click.pass_obj
def faults(setup: Setup, seeds: int, in_twin: bool) -> None:
    """Every kind of fault on every ready-made model, native on `builtin`."""
    heading(
        "Fault", "Runs", "Worst error", "Rows to come back: median, 9 in 10", "Wrong for long",
        "With no flag",
    )  # fmt: skip
    everything = []
    with tempfile.TemporaryDirectory() as folder, open_device("builtin") as device:
        for kind in fault_trial.KINDS:
            scores = [
                fault_trial.attempt(name, kind, seed, Path(folder), None if in_twin else device)
                for name, seed in itertools.product(fault_trial.MODELS, range(seeds))
            ]
            everything += scores
            returns = np.percentile([score.rows_to_return for score in scores], [50, 90])
            row(
                kind,
                len(scores),
                f"{max(score.worst for score in scores):.3g}",
                "{:.0f}, {:.0f}".format(*returns),
                sum(score.wrong_for_long for score in scores),
                sum(score.unflagged for score in scores),
            )
    share = np.mean([score.unflagged for score in everything])
    print(f"\nWrong for long with no flag: {share:.1%} of {len(everything)} runs.")
    if share > 0.02:
        setup.misses.append("more than 2% of the runs were wrong for long with no flag")
    if differing := sum(not score.agrees for score in everything):
        setup.misses.append(f"the device and the twin differed in {differing} run(s)")


@click.command()
@click.pass_obj
def recovery(setup: Setup) -> None:
    """Overshoot after bursts, the time after knocks, and carried robots."""
    motion, tilt = mishaps.compiled_class("motion"), mishaps.compiled_class("tilt")
    heading("Bursts of `motion`, by their size in noises", "Runs", "Overshoot", "Rows to come back")
    for sizes in ((5, 7), (10, 20, 50), (77, 1e3, 1e6)):
        found = []
        for dt, size, before, length in itertools.product(
            (0.002, 0.01, 0.05, 0.2, 1, 5), sizes, (0, 1, 2, 5, 50), (*range(1, 15), 20, 100)
        ):
            f = motion()
            overshoot, rows = mishaps.burst(f, dt, 0.1 * size, before, length)
            found += [(overshoot, rows)] * bool(f.rejected or f.recovered)
        worst, slowest = np.max(found, axis=0)
        row(f"{sizes[0]:g} to {sizes[-1]:g}", len(found), f"{worst:.0%}", int(slowest))
    heading("Knocks of `tilt`", "Runs", "Median seconds", "Longest")
    for noise in (0.05, 0.5):
        angles = (3, 4, 6, 10, 20, 45, 90, 135, 180)
        seconds = [
            mishaps.knock(tilt(), angle, rate, seed, noise)
            for seed, (angle, rate) in enumerate(itertools.product(angles, (25, 100, 286)))
        ]
        row(f"noise {noise} m/s²", len(seconds), f"{np.median(seconds):.1f}", f"{max(seconds):.1f}")
    heading("Carried robots, of 100", "Lost within 20 ranges", "Within 1 m after 100", "0.5 m")
    for kind, driving in itertools.product(("kalman", "particle"), (False, True)):
        make = mishaps.compiled_class("beacons", kind)
        trial = partial(mishaps.kidnapping, make, driving=driving)
        noticed, errors = np.array([trial(seed) for seed in range(100)]).T
        label = f"{kind}, {'driving' if driving else 'parked'}"
        row(label, (noticed <= 20).sum(), (errors < 1).sum(), (errors < 0.5).sum())
