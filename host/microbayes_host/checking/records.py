"""The records that go to the device and the replies that come back: board/replay.py's other end."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from microbayes.information import LEAST
from microbayes.model import Model
from microbayes_host.errors import DeviceError
from microbayes_host.files import spool
from microbayes_host.logs.rows import Rows
from microbayes_host.twin.information import Knowledge
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.spec import FilterSpec


class Row(NamedTuple):
    first: bool
    z: np.ndarray
    u: np.ndarray
    dt: float


@dataclass(frozen=True)
class Reply:
    """What the device's filter holds after a step."""

    completed: bool
    microseconds: int
    outcomes: list[int]
    log_likelihood: float
    x: np.ndarray
    outputs: np.ndarray
    P: np.ndarray  # from a particle filter, the diagonal alone
    state: Any  # the fields that only this kind of filter has


class Codec:
    def __init__(self, model: Model, spec: FilterSpec, rows: Rows, float_bits: int) -> None:
        real = "<f8" if float_bits == 64 else "<f4"
        self._rows, self._model, self._spec = rows, model, spec
        self._records = spool.zeros(
            len(rows),
            [
                ("first", "u1"),
                ("dt", real),
                ("u", real, rows.u.shape[1:]),
                ("z", real, rows.z.shape[1:]),
            ],
        )
        fields = {"first": rows.starts, "dt": rows.dt, "u": rows.u, "z": rows.z}
        with np.errstate(over="ignore"):
            for block in spool.blocks(len(rows)):
                for name, values in fields.items():
                    self._records[name][block] = values[block]
        n, count = len(model.states), spec.cloud_size
        self._above_diagonal = np.tril_indices(n, -1)[::-1]
        own: dict[str, list[Any]] = {
            "kalman": [("D", real, (n,)), ("U", real, (n * (n - 1) // 2,))],
            "particle": [
                ("variances", real, (n,)),
                ("log_weights", real, (count,)),
                ("particles", real, (n, count)),
                ("ancestors", "<u2", (count,)),
                ("resampled", "<u4"),
            ],
        }
        own["fixed_gain"] = []
        self._layout = np.dtype(
            [
                ("completed", "u1"),
                ("microseconds", "<u4"),
                ("outcomes", "u1", (len(model.readings),)),
                ("log_likelihood", real),
                ("x", real, (n,)),
                ("outputs", real, (len(model.outputs),)),
                *own.get(spec.kind, own["particle" if spec.has_cloud else "kalman"]),
            ]
        )

    def records(self, count: int | None = None) -> Iterator[bytes]:
        return (record.tobytes() for record in self._records[:count])

    def as_sent(self, row: int) -> Row:
        record = self._records[row]
        z, u = record["z"].astype(float), record["u"].astype(float)
        return Row(bool(record["first"]), z, u, float(record["dt"]))

    def as_logged(self, row: int) -> Row:
        """At full precision, but for a number too large to send."""
        sent, rows = self.as_sent(row), self._rows
        return Row(
            sent.first, np.where(np.isinf(sent.z), sent.z, rows.z[row]), rows.u[row], rows.dt[row]
        )

    def factors(self, state: Any) -> tuple[np.ndarray, np.ndarray]:
        """A Kalman filter's U and D."""
        U = np.eye(len(state["D"]))
        U[self._above_diagonal] = state["U"]
        return U, state["D"].astype(float)

    def information(self, state: Any, rounding: Rounding | None = None) -> np.ndarray:
        """An information filter's Y."""
        U, D = self.factors(state)
        if rounding:
            U, D = rounding.array(U), rounding.array(D)
        return U * np.where(D > LEAST, D, 0.0) @ U.T

    @cached_property
    def _settled(self) -> np.ndarray:
        return np.array(self._spec.arguments_for(self._model)["P"])

    def _covariance(self, state: Any) -> np.ndarray:
        if self._spec.has_cloud:
            return np.diag(state["variances"].astype(float))
        if self._spec.kind == "fixed_gain":
            return self._settled
        if self._spec.kind == "information":
            return Knowledge.of(self.information(state)).P
        U, D = self.factors(state)
        return U * D @ U.T

    def reply(self, data: bytes) -> Reply:
        if len(data) != self._layout.itemsize:
            raise DeviceError(
                f"The device replied with {len(data)} bytes, not {self._layout.itemsize}. "
                "Its floats may be of a kind that is not supported."
            )
        state = np.frombuffer(data, self._layout)[0]
        return Reply(
            bool(state["completed"]),
            int(state["microseconds"]),
            state["outcomes"].tolist(),
            float(state["log_likelihood"]),
            state["x"].astype(float),
            state["outputs"].astype(float),
            self._covariance(state),
            state,
        )
