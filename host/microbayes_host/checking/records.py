"""The records that go to the device and the replies that come back: board/replay.py's other end."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from microbayes.information import LEAST
from microbayes.model import Model
from microbayes_host.errors import DeviceError
from microbayes_host.files import spool
from microbayes_host.logs.rows import Rows
from microbayes_host.twin.auto import KEPT_NUMBERS
from microbayes_host.twin.base import Row
from microbayes_host.twin.information import Knowledge
from microbayes_host.twin.rounding import Rounding
from microbayes_host.twin.shapes import Matrix, Stack, Vector
from microbayes_host.twin.spec import FilterSpec


class Reply(NamedTuple):
    """What the device's filter holds after a step."""

    completed: bool
    lost: bool
    microseconds: int
    outcomes: list[int]
    log_likelihood: float
    x: Vector
    outputs: Vector
    P: Matrix  # from a particle filter, the diagonal alone
    state: np.void  # the fields that only this kind of filter has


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
        self._uncertain = uncertain = np.array(getattr(model, "uncertain", range(n)))
        self._above_diagonal = [uncertain[at] for at in np.tril_indices(len(uncertain), -1)[::-1]]
        own: dict[str, list[tuple[str, str, tuple[int, ...]]]] = {
            "kalman": [("D", real, uncertain.shape), ("U", real, self._above_diagonal[0].shape)],
            "particle": [
                ("variances", real, (n,)),
                ("log_weights", real, (count,)),
                ("particles", real, (n, count)),
                ("ancestors", "<u2", (count,)),
                ("resampled", "<u4", ()),
            ],
        }
        own["fixed_gain"] = []
        own["auto"] = [("variances", real, (n,)), ("kept", real, (KEPT_NUMBERS,))]
        self._layout = np.dtype(
            [
                ("flags", "u1"),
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

    def as_sent(self, first: int, count: int) -> list[Row]:
        records = self._records[first : first + count]
        z, u = records["z"].astype(float), records["u"].astype(float)
        return list(map(Row, records["first"].astype(bool).tolist(), z, u, records["dt"].tolist()))

    def as_logged(self, step: int, sent: Row) -> Row:
        """At full precision, but for a number too large to send."""
        rows, z = self._rows, self._rows.z[step]
        if any(map(math.isinf, sent.z.tolist())):
            z = np.where(np.isinf(sent.z), sent.z, z)
        # A trail's slots close by the ticks in dt.
        dt = sent.dt if getattr(self._model, "late", ()) else rows.dt[step]
        return Row(sent.first, z, rows.u[step], dt)

    def factors(self, state: np.void | Stack) -> tuple[Matrix, Vector]:
        """A Kalman filter's U and D, from one reply or a stack."""
        D = np.zeros(state["x"].shape)
        D[..., self._uncertain] = state["D"]
        U = np.zeros_like(D)[..., None] + np.eye(D.shape[-1])
        rows, columns = self._above_diagonal
        U[..., rows, columns] = state["U"]
        return U, D

    def information(self, state: np.void, rounding: Rounding | None = None) -> np.ndarray:
        """An information filter's Y."""
        U, D = self.factors(state)
        if rounding:
            U, D = rounding.array(U), rounding.array(D)
        return U * np.where(D > LEAST, D, 0.0) @ U.T

    @cached_property
    def _settled(self) -> np.ndarray:
        return np.array(self._spec.arguments_for(self._model)["P"])

    def _covariances(self, states: Stack) -> list[Matrix]:
        if self._spec.has_cloud or self._spec.kind == "auto":
            return [np.diag(variances) for variances in states["variances"].astype(float)]
        if self._spec.kind == "fixed_gain":
            return [self._settled] * len(states)
        if self._spec.kind == "information":
            return [Knowledge.of(self.information(state)).P for state in states]
        U, D = self.factors(states)
        return list(U * D[:, None] @ U.mT)

    def require_whole(self, data: bytes) -> bytes:
        if len(data) != self._layout.itemsize:
            raise DeviceError(
                f"The device replied with {len(data)} bytes, not {self._layout.itemsize}. "
                "Its floats may be of a kind that is not supported."
            )
        return data

    def replies(self, data: Sequence[bytes]) -> list[Reply]:
        states = np.frombuffer(b"".join(data), self._layout)
        fields = zip(
            (states["flags"] & 1 > 0).tolist(),
            (states["flags"] & 2 > 0).tolist(),
            states["microseconds"].tolist(),
            states["outcomes"].tolist(),
            states["log_likelihood"].tolist(),
            states["x"].astype(float),
            states["outputs"].astype(float),
            self._covariances(states),
            states,
            strict=True,
        )
        return list(map(Reply._make, fields))
