"""Steps a filter with each record, and replies with all that the filter then holds.

docs/check.md gives the layout; checking/records.py is the other end.
"""

import gc
from array import array
from struct import pack, unpack
from time import ticks_diff, ticks_us  # type: ignore[attr-defined]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from microbayes_host.checking.board.exposed import (
        CheckedFilter,
        CloudFilter,
        FactoredFilter,
        Numbers,
        PackState,
    )
    from microbayes_host.engines.board.stepped import Stepped


def _packed(code: str, values: "Numbers") -> bytes:
    return bytes(array(code, values) if isinstance(values, list) else values)


def kalman_state(f: "FactoredFilter", code: str) -> list[bytes]:
    if not isinstance(f._U, list):
        return [_packed(code, f._D), _packed(code, f._U)]
    U = [entry for part in f._U for entry in (part if isinstance(part, list) else [part])]
    return [_packed(code, f._D), _packed(code, U)]


def particle_state(f: "CloudFilter", code: str) -> list[bytes]:
    cloud = getattr(f, "_cloud", None)
    logs, ancestors = (
        (cloud.log_weights, cloud.ancestors) if cloud else (f._log_weights, f._ancestors)
    )
    variances = [row[k] for k, row in enumerate(f.P)]
    parts = [_packed(code, values) for values in [variances, logs] + f.particles]
    return parts + [_packed("H", ancestors), pack("<I", f.resampled)]


def fixed_gain_state(f: "CheckedFilter", code: str) -> list[bytes]:
    return []


def auto_state(f: "Stepped", code: str) -> list[bytes]:
    return [_packed(code, f.variances() + f.kept())]


unscented_state = information_state = kalman_state
grid_state = particle_state


class Replay:
    def __init__(
        self,
        f: "CheckedFilter",
        state: "PackState",
        code: str,
        sizes: tuple[int, int],
        outputs: tuple[str, ...],
        buffers: bool,
    ) -> None:
        self._filter, self._state, self._code, self._outputs = f, state, code, outputs
        self._inputs = sizes[0]
        self._layout = f"<B{1 + sum(sizes)}{code}"
        self._buffers = buffers
        self._idle = min(-ticks_diff(ticks_us(), ticks_us()) for _ in range(5))

    def _take(self, record: bytes) -> "tuple[int, Numbers, Numbers | None, float]":
        """Whether a run starts at this record, and its z, u and dt."""
        values = unpack(self._layout, record)
        u: Numbers = list(values[2 : 2 + self._inputs])
        z: Numbers = list(values[2 + self._inputs :])
        if self._buffers:
            u, z = array("f", u), array("f", z)
        if values[0]:
            self._filter.reset()
        return values[0], z, u or None, values[1]

    def step(self, record: bytes) -> bytes:
        f = self._filter
        first, z, u, dt = self._take(record)
        began = ticks_us()
        completed = f.update(z) if first else f.step(z, u, dt)
        ended = ticks_us()
        try:
            derived = f.outputs
            outputs = [derived[name] for name in self._outputs]
        except (ArithmeticError, ValueError):
            outputs = [float("nan")] * len(self._outputs)
        head = pack("<BI", completed | f.lost << 1, max(ticks_diff(ended, began) - self._idle, 0))
        numbers = _packed(self._code, [f.log_likelihood] + list(f.x) + outputs)
        return b"".join([head, bytes(f.outcomes), numbers] + self._state(f, self._code))

    def heap(self, record: bytes) -> bytes:
        """The bytes that a step allocates. Negative: it needs more than were free."""
        f = self._filter
        first, z, u, dt = self._take(record)
        gc.collect()
        gc.disable()
        before = gc.mem_alloc()  # type: ignore[attr-defined]
        try:
            f.update(z) if first else f.step(z, u, dt)
            sign = 1
        except MemoryError:
            sign = -1
        finally:
            used = gc.mem_alloc() - before  # type: ignore[attr-defined]
            gc.enable()
        return pack("<i", sign * used)
