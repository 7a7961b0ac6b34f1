"""What the readings say against the estimate."""

from collections.abc import Iterator

import numpy as np

from microbayes.base import MISSING, RECOVERED, REJECTED
from microbayes.health import PROBATION, observed_states, peers_of
from microbayes.limits import valid_ranges
from microbayes_host.trust.evidence import (
    Evidence,
    Finding,
    calibration_advice,
    longest_run,
    loosely_modelled,
    window_medians,
)
from microbayes_host.twin.shapes import Indices

_TUNE = "Fit the noise with `microbayes tune`"
_OTHERWISE = f"Check the sensor, its unit and the starting state. {_TUNE} if they are right."
_ON_A_FLOOR = "Check the plan, each sensor's angle and unit, and the wheels' scale and direction."
FEWEST = 10  # readings, to say anything of a sensor
_WINDOW = 50  # readings
# The median size of a standard normal draw.
_USUAL = 0.6745
# Sizes of the errors of prediction, where 1 is right. No real sensor is Gaussian or white.
_TOO_LARGE, _TOO_LARGE_IN_A_WINDOW, _CAUTIOUS = 2.0, 3.0, 0.2
_MOST_REJECTED = 0.45
# A filter stays lost if it is so for this many rows with readings, and for this many seconds.
_LONG_ROWS, _LONG_SECONDS = 50, 5.0
_STUCK, _LIVELY = 25, 20  # readings


def sensors(evidence: Evidence) -> Iterator[Finding]:
    model, outcomes = evidence.model, evidence.estimates.outcomes
    taken = [np.flatnonzero(column != MISSING) for column in outcomes.T]
    counts = np.array([len(rows) for rows in taken])
    shares = np.where(counts, (outcomes >= REJECTED).sum(axis=0) / counts, 1.0)
    peers = peers_of(observed_states(model))
    for k, (name, rows) in enumerate(zip(model.readings, taken, strict=True)):
        if len(rows) < FEWEST:
            continue
        rejected = outcomes[rows, k] >= REJECTED
        is_ignored = len(rows[longest_run(rejected & ~evidence.estimates.lost[rows])]) >= FEWEST
        if is_ignored and any(shares[j] < 0.1 for j in peers[k]):
            yield Finding(
                f"{name} disagrees with the other readings and is ignored, on "
                f"{evidence.place(rows[rejected])}. Check that sensor.",
                is_grave=False,
            )
        elif shares[k] > _MOST_REJECTED:
            yield Finding(
                f"{shares[k]:.0%} of the {name} readings are rejected, on "
                f"{evidence.place(rows[rejected])}. {_TUNE}, and check the sensor and its unit."
            )
        else:
            yield from _size_of_errors(evidence, k, rows)
            yield from _stuck(evidence, k, rows)


def _size_of_errors(evidence: Evidence, k: int, rows: Indices) -> Iterator[Finding]:
    name, scores = evidence.model.readings[k], np.abs(evidence.twin.scores[rows, k]) / _USUAL
    rows, scores = rows[np.isfinite(scores)], scores[np.isfinite(scores)]
    if len(rows) < FEWEST:
        return
    size, chance = float(np.median(scores)), 1 + 3 / np.sqrt(len(rows))
    is_grave = True
    if not size > _TOO_LARGE * chance:
        is_large = window_medians(scores, _WINDOW) > _TOO_LARGE_IN_A_WINDOW * chance
        if is_large.sum() < max(0.1 * len(rows), min(2 * _WINDOW, len(rows) / 2)):
            is_tunable = evidence.model.filter != "auto"
            if 0 < size < _CAUTIOUS and is_tunable and name not in loosely_modelled(evidence.model):
                yield Finding(
                    f"The filter is cautious: its errors in predicting {name} are {size:.2g} times "
                    "what it expects. `microbayes tune` may sharpen it.",
                    is_grave=False,
                )
            return
        rows, size = rows[is_large], float(np.median(scores[is_large]))
        is_grave = is_large.mean() > 0.25 or size > 2 * _TOO_LARGE_IN_A_WINDOW
    yield Finding(
        f"The filter is overconfident: its errors in predicting {name} are {size:.2g} times what "
        f"it expects, on {evidence.place(rows)}. {_TUNE}. "
        f"{calibration_advice(evidence.model)}".rstrip(),
        is_grave,
    )


def _stuck(evidence: Evidence, k: int, rows: Indices) -> Iterator[Finding]:
    """A reading that was noisy by many of its own steps, and then never changes."""
    rows = rows[evidence.rows.dt[rows] > 0]  # a logger may repeat a row
    changes = np.diff(evidence.rows.z[rows, k])
    run = longest_run(changes == 0)
    before = changes[max(run.start - _LIVELY - 1, 0) : max(run.start - 1, 0)]
    if run.stop - run.start < _STUCK or np.count_nonzero(before) < 0.9 * _LIVELY:
        return
    bends = np.diff(before)
    is_noisy = np.mean(bends[1:] * bends[:-1] < 0) > 0.3
    is_fine = np.median(np.abs(bends)) > 4 * np.abs(changes[changes != 0]).min()
    # A receiver holds its fix once it has slowed to a halt.
    is_held = evidence.model.geographic and np.abs(before[-2:]).min() < 5
    if is_noisy and is_fine and not is_held:
        held = rows[run.start : run.stop + 1]
        yield Finding(
            f"{evidence.model.readings[k]} stays at exactly {evidence.rows.z[held[0], k]:g} on "
            f"{evidence.place(held)}: the sensor is stuck, clipped or giving an error code. Leave "
            "such readings out with the sensor's `valid`, or --set low=... and high=..."
        )


def out_of_range(evidence: Evidence) -> Iterator[Finding]:
    model = evidence.model
    for sensor in (sensor for sensor in model.sensors if sensor.valid is not None):
        for k, (low, high) in zip(sensor.places, valid_ranges(sensor, model.p), strict=True):
            z = evidence.rows.z[: len(evidence.estimates.x), k]
            outside = np.flatnonzero(np.isfinite(z) & ((z < low) | (z > high)))
            if (share := len(outside) / max(np.isfinite(z).sum(), 1)) > 0.2:
                yield Finding(
                    f"{share:.0%} of the {model.readings[k]} readings are outside their valid "
                    f"range, on {evidence.place(outside)}. Check the sensor, and that the range "
                    "is in its unit, or pass --unit.",
                    is_grave=share > 0.95,
                )


def being_lost(evidence: Evidence) -> Iterator[Finding]:
    estimates, model = evidence.estimates, evidence.model
    rows = np.flatnonzero((estimates.outcomes != MISSING).any(axis=1))
    lost = estimates.lost[rows]
    if model.starting and any(sensor.search for sensor in model.sensors) and not lost.all():
        runs = np.cumsum(evidence.rows.starts)[rows]
        is_opening = np.maximum.accumulate(np.where(lost, 0, runs)) < runs
        if is_opening.any():
            place = evidence.place(rows[is_opening])
            yield Finding(f"It searched for its start on {place}: ignore those rows.", False)
        lost = lost & ~is_opening
    if not lost.any():
        return
    against = (estimates.outcomes[rows[lost]] >= REJECTED).any(axis=0)
    listed = np.array(model.readings)[against] if against.any() else model.readings
    names = ", ".join(listed) if len(listed) < 5 else f"{listed[0]} to {listed[-1]}"
    longest = rows[longest_run(lost)]
    is_long = len(longest) >= _LONG_ROWS and np.ptp(evidence.rows.t[longest]) >= _LONG_SECONDS
    is_often = lost.mean() > 0.3 and lost.sum() > 3 * PROBATION
    at_the_end = len(lost) - np.r_[-1, np.flatnonzero(~lost)][-1] - 1
    if is_long or is_often or at_the_end > 3 * PROBATION:
        where = longest if is_long else rows[lost] if is_often else rows[-at_the_end:]
        yield Finding(
            f"The filter stays lost: {names} keeps contradicting it, on {evidence.place(where)}. "
            + (_ON_A_FLOOR if hasattr(model, "floor") else calibration_advice(model) or _OTHERWISE)
        )
    else:
        restarts = int((estimates.outcomes == RECOVERED).any(axis=1).sum())
        yield Finding(
            f"{names} contradicted the filter for a while, longest on {evidence.place(longest)}"
            + f"; it started again {restarts} time(s)" * bool(restarts)
            + ". `f.lost` tells a program so.",
            is_grave=False,
        )


def refusals(evidence: Evidence) -> Iterator[Finding]:
    refused = ~evidence.estimates.completed
    run = longest_run(refused)
    if refused.mean() > 0.5 or run.stop - run.start >= _LONG_ROWS:
        yield Finding(
            f"{refused.sum()} of {len(refused)} steps are refused, on "
            f"{evidence.place(np.flatnonzero(refused))}, and the estimate stands still through "
            "them. The note on refused steps gives the cause: correct the model or the log."
        )
