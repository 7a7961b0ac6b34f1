"""What a filter gains on CPython: guards that a board cannot afford, copying and pickling.

A board never loads this module.
"""

import copy
import copyreg
import pickle
from collections.abc import Iterable
from math import isfinite
from typing import Any, NoReturn

from microbayes.generic_math import GenericMath

P_IS_A_COPY = "f.P is a copy, so changing it does nothing: assign a whole matrix, as f.P = [[...]]"
FROM_PARTICLES = (
    "x and P follow from the particles: start them elsewhere with f.set(STATE=..., STATE_sd=...)"
)
# A filter's own, whatever a model names its states.
_ATTRIBUTES = (
    "x", "P", "skipped", "rejected", "recovered", "refused", "resampled", "outcomes",
    "innovations", "innovation_variances", "log_likelihood", "log_evidence",
)  # fmt: skip

# It holds modules' globals, so a copy finds them afresh.
copyreg.pickle(GenericMath, lambda math: (GenericMath, (math.functions,)))


def _rebuilt(pickled: bytes) -> object:
    kind, attributes = pickle.loads(pickled)
    rebuilt = object.__new__(kind)
    vars(rebuilt).update(attributes)
    return rebuilt


class Portable:
    """Can be copied and pickled, though its model holds lambdas."""

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        import cloudpickle

        return _rebuilt, (cloudpickle.dumps((type(self), vars(self))),)

    def __deepcopy__(self, copied: dict[int, object]) -> Any:
        other = copied[id(self)] = object.__new__(type(self))
        vars(other).update(copy.deepcopy(vars(self), copied))
        return other


class _Shown(list):
    """A list that refuses a change which would have no effect."""

    def __init__(self, items: Iterable[Any], advice: str) -> None:
        super().__init__(items)
        self._advice = advice

    def __setitem__(self, place: object, value: object) -> NoReturn:
        raise TypeError(self._advice)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return list, (list(self),)


class Guarded(Portable):
    def __copy__(self) -> Any:
        """A step changes lists in place, so a copy can share none."""
        return copy.deepcopy(self)

    def __setattr__(self, name: str, value: Any) -> None:
        model = vars(self).get("model")
        is_ours = name in vars(self) or name in _ATTRIBUTES or hasattr(type(self), name)
        if model and not is_ours and (name in model.parameters or name in model.states):
            raise AttributeError(f"f.{name} = ... would do nothing: use f.set({name}=...)")
        if name == "x" and model and "x" in vars(self):
            if hasattr(self, "_cloud"):
                raise AttributeError(FROM_PARTICLES)
            value = [float(entry) for entry in value] if hasattr(value, "__len__") else []
            if len(value) != len(model.states) or not all(map(isfinite, value)):
                raise ValueError(
                    "x needs one finite value for each state: " + ", ".join(model.states)
                )
        super().__setattr__(name, value)

    def _shown(self, P: list[list[float]]) -> list[list[float]]:
        advice = FROM_PARTICLES if hasattr(self, "_cloud") else P_IS_A_COPY
        return _Shown((_Shown(row, advice) for row in P), advice)
