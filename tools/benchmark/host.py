"""Times the twin's Kalman filter beside filterpy's, on this computer."""

import statistics
import time
from collections.abc import Callable

import numpy as np
from tools.benchmark import cases

from microbayes_host import twin

_STEPS, _PAIRS = 1000, 9


def _seconds(step: Callable[[np.ndarray], object], readings: np.ndarray) -> float:
    began = time.process_time()
    for z in readings:
        step(z)
    return time.process_time() - began


def _filterpy_step(case: cases.Case) -> Callable[[np.ndarray], None]:
    from filterpy.kalman import KalmanFilter

    assert case.matrices
    theirs = KalmanFilter(len(case.matrices["F"]), len(case.matrices["H"]))
    for name, matrix in case.matrices.items():
        setattr(theirs, name, np.array(matrix))

    def step(z: np.ndarray) -> None:
        theirs.predict()
        theirs.update(z)

    return step


def compare_with_filterpy() -> None:
    print("| Model | Twin, us a step | filterpy | Ratio |\n|---|--:|--:|--:|")
    for shape in cases.SHAPES:
        case = cases.shape(*shape)
        steps = twin.KalmanFilter(case.file.model).step, _filterpy_step(case)
        readings = np.resize(case.readings, (_STEPS, shape[1]))
        pairs = [[_seconds(step, readings) for step in steps] for _ in range(_PAIRS)]
        ours, theirs = (
            statistics.median(times) / _STEPS * 1e6 for times in zip(*pairs, strict=True)
        )
        ratio = statistics.median(b / a for a, b in pairs)
        print(f"| {case.name} | {ours:.1f} | {theirs:.1f} | {ratio:.2f}x |", flush=True)
