"""The board's Health, with its lists in a compiled filter's memory."""

from collections.abc import Callable
from typing import Any

from microbayes.health import RECORDS, Health, observed_states, peers_of
from microbayes.model import Model
from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.program import Array, Type


class HealthMemory:
    def __init__(self, model: Model, make_array: Callable[..., Array]) -> None:
        self.size = m = len(model.readings)
        self.records = make_array("records", "f", m * len(RECORDS), public=True)
        self.probation = make_array("probation", "i", m, public=True)
        self.unsettled = make_array("unsettled", "i", m, public=True)
        self.arrays = self.records, self.probation, self.unsettled
        self.observed = observed_states(model)


class TracedHealth(Health):
    """What a calm step skips is compiled once, for all the readings, by `outline`."""

    def __init__(self, memory: HealthMemory, b: Builder, outline: Callable[..., Any]) -> None:
        for place, name in enumerate(RECORDS):
            setattr(self, name, b[memory.records].part(place * memory.size, memory.size))
        vars(self).update(probation=b[memory.probation], unsettled=b[memory.unsettled])
        self.observed, self.peers = memory.observed, peers_of(memory.observed)
        self._outline = outline

    def _reconsider(self, *values: Any) -> Any:  # type: ignore[override]
        return self._outline(Health._reconsider, Type.INT, *values)

    def _note_use(self, *values: Any) -> None:  # type: ignore[override]
        self._outline(Health._note_use, None, *values)

    def _strike(self, *values: Any) -> Any:  # type: ignore[override]
        return self._outline(Health._strike, Type.BOOL, *values)
