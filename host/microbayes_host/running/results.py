"""A filter's estimates for a log: as a table, and scored against the truth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from microbayes.base import MISSING, RECOVERED, REJECTED, USED
from microbayes.model import Model
from microbayes_host.errors import InputError
from microbayes_host.files import spool
from microbayes_host.files.output import PathLike
from microbayes_host.logs import write_csv
from microbayes_host.logs.rows import Rows
from microbayes_host.models.loading import ModelFile, place_in_model
from microbayes_host.trust.evidence import Evidence
from microbayes_host.trust.verdict import Trust, weigh
from microbayes_host.twin.base import wrap
from microbayes_host.twin.estimates import Estimates
from microbayes_host.twin.manifold import rotation_errors, uncertain_states
from microbayes_host.twin.spec import FilterSpec

PLANES = (("x", "y"), ("east", "north"))


@dataclass(frozen=True)
class Result:
    model: ModelFile
    filter: FilterSpec
    rows: Rows
    estimates: Estimates
    notes: tuple[str, ...]
    # A particle filter's, at a few rows.
    clouds: Sequence[np.ndarray] = field(default=(), kw_only=True)

    @property
    def steps(self) -> int:
        return len(self.estimates.x)

    @property
    def _in_float64(self) -> Estimates:
        return self.estimates

    @cached_property
    def trust(self) -> Trust:
        given = self.model.model, self.filter, self.rows, self.estimates, self._in_float64
        return weigh(Evidence(*given))

    @property
    def trusted(self) -> bool:
        return self.trust.trusted

    @property
    def distrust(self) -> list[str]:
        """The reasons why the estimate cannot be trusted."""
        return list(self.trust.distrust)

    @cached_property
    def unstarted(self) -> np.ndarray:
        """The rows of each run before the reading that the model starts from."""
        model, hidden = self.model.model, spool.zeros(self.steps, bool)
        is_waiting = False
        for block in spool.blocks(self.steps if model.starting else 0):
            index = np.arange(1, block.stop - block.start + 1)
            has_read = (self.estimates.outcomes[block] != MISSING).any(axis=1)
            last_start = np.maximum.accumulate(
                np.where(self.rows.starts[block], index, is_waiting - 1)
            )
            hidden[block] = np.maximum.accumulate(np.where(has_read, index, -1)) < last_start
            is_waiting = bool(hidden[block][-1])
        return hidden

    def columns(self) -> dict[str, np.ndarray]:
        """t, each state and STATE_sd, the outputs, and any lat and lon. NaN until the start."""
        model, estimates = self.model.model, self.estimates
        columns = {
            "t": self.rows.t[: self.steps],
            **dict(zip(model.states, estimates.x.T, strict=True)),
            **{f"{model.states[k]}_sd": estimates.sd[:, k] for k in uncertain_states(model)},
            **dict(zip(model.outputs, estimates.outputs.T, strict=True)),
        }
        if (unstarted := self.unstarted).any():
            columns |= {n: np.where(unstarted, np.nan, v) for n, v in columns.items() if n != "t"}
        plane = self.rows.plane
        return columns | (plane.degrees(columns["east"], columns["north"]) if plane else {})

    def save(self, path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
        write_csv(path, self.columns(), inputs=[self.model.path, *inputs])

    def counts(self) -> dict[str, int]:
        """What became of the readings, and how many steps were refused."""
        kinds = {"used": USED, "skipped": MISSING, "rejected": REJECTED, "recovered": RECOVERED}
        counts = dict.fromkeys([*kinds, "refused"], 0)
        for block in spool.blocks(self.steps):
            completed = self.estimates.completed[block]
            outcomes = self.estimates.outcomes[block][completed]
            for name, kind in kinds.items():
                counts[name] += int((outcomes == kind).sum())
            counts["refused"] += int((~completed).sum())
        return counts

    def rms_errors(self) -> dict[str, float]:
        """Against each true_ column; also `distance`, `tilt` and a rotation's `attitude`."""
        columns = self.columns()
        sums: dict[str, np.ndarray] = {}
        for block in spool.blocks(self.steps):
            ours = {name: columns[name][block] for name in self.rows.truth}
            truth = {name: values[block] for name, values in self.rows.truth.items()}
            for name, errors in _errors(ours, truth, self.model.model).items():
                known = errors[np.isfinite(errors)]
                sums[name] = sums.get(name, 0) + np.array([np.square(known).sum(), len(known)])
        return {name: float(np.sqrt(squares / n)) for name, (squares, n) in sums.items() if n}

    def summary(self) -> dict[str, object]:
        """What --json prints."""
        return {
            "model": self.model.name,
            "filter": self.filter.kind,
            "steps": self.steps,
            "log_likelihood": spool.total(self.estimates.log_likelihood),
            "counts": self.counts(),
            "rms_error": self.rms_errors(),
            "trusted": self.trusted,
            "distrust": self.distrust,
            "hints": list(self.trust.hints),
            "notes": list(self.notes),
        }


def _errors(
    ours: dict[str, np.ndarray], truth: dict[str, np.ndarray], model: Model
) -> dict[str, np.ndarray]:
    errors = {name: ours[name] - values for name, values in truth.items()}
    errors |= {name: wrap(errors[name]) for name in model.angles if name in errors}
    for names, turns in rotation_errors(model, ours, truth).items():
        errors = {name: values for name, values in errors.items() if name not in names}
        errors["attitude"] = np.linalg.norm(turns, axis=1)
    for first, second in PLANES:
        if first in truth and second in truth:
            errors["distance"] = np.hypot(errors[first], errors[second])
    if "roll" in truth and "pitch" in truth:
        chord = np.linalg.norm(_vertical(ours) - _vertical(truth), axis=0)
        errors["tilt"] = 2 * np.arcsin(np.minimum(chord / 2, 1))
    return errors


def _vertical(angles: dict[str, np.ndarray]) -> np.ndarray:
    roll, pitch = angles["roll"], angles["pitch"]
    return np.array([-np.sin(pitch), np.sin(roll) * np.cos(pitch), np.cos(roll) * np.cos(pitch)])


def refusal_notes(rows: Rows, completed: np.ndarray, reason: Exception | None) -> tuple[str, ...]:
    """Report refused steps. A model that can take no step at all is bad input."""
    if reason is None or completed.all():
        return ()
    refused = np.flatnonzero(~completed)
    cause = f"{reason or type(reason).__name__}{place_in_model(reason)}"
    first = refused[0]
    cause += f"\n  That row's readings are {', '.join(f'{value:g}' for value in rows.z[first])}."
    later = completed[~rows.starts[: len(completed)]]
    if len(later) >= 10 and not later.any():
        raise InputError(
            f"The filter refused every step: {cause}\n"
            "Check the sensor, correct the model, or start it elsewhere with --set STATE=VALUE."
        )
    return (f"{len(refused)} step(s) were refused, first at line {rows.lines[first]}: {cause}",)
