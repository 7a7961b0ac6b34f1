"""Times the twin's Kalman filter beside filterpy's, on this computer."""

import statistics
import time
from collections.abc import Callable
from importlib.util import find_spec

import click
import numpy as np
from tools.benchmark import cases
from tools.benchmark.parts import heading, row, skip

from microbayes_host.twin import KalmanFilter

_STEPS, _PAIRS = 1000, 9


def _seconds(step: Callable[[np.ndarray], object], readings: np.ndarray) -> float:
    began = time.process_time()
    for z in readings:
        step(z)
    return time.process_time() - began


def _filterpy_step(case: cases.Case) -> Callable[[np.ndarray], None]:
    from filterpy import kalman

    assert case.matrices
    theirs = kalman.KalmanFilter(len(case.matrices["F"]), len(case.matrices["H"]))
    for name, matrix in case.matrices.items():
        setattr(theirs, name, np.array(matrix))

    def step(z: np.ndarray) -> None:
        theirs.predict()
        theirs.update(z)

    return step


@click.command()
def twin() -> None:
    """The twin's Kalman step beside filterpy's."""
    if not find_spec("filterpy"):
        skip("twin", "filterpy is not installed")
        return
    heading("Model", "Twin, us a step", "filterpy", "Ratio")
    for shape in cases.SHAPES:
        case = cases.shape(*shape)
        steps = KalmanFilter(case.file.model).step, _filterpy_step(case)
        readings = np.resize(case.readings, (_STEPS, shape[1]))
        pairs = [[_seconds(step, readings) for step in steps] for _ in range(_PAIRS)]
        ours, theirs = (
            statistics.median(times) / _STEPS * 1e6 for times in zip(*pairs, strict=True)
        )
        ratio = statistics.median(b / a for a, b in pairs)
        row(case.name, f"{ours:.1f}", f"{theirs:.1f}", f"{ratio:.2f}x")
