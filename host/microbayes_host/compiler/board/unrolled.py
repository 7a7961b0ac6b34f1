"""What the unrolled engine adds to a compiled filter's class."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    Values = float | Sequence[float | None] | None

# In place of z or u: leave out that half of the step.
_SKIP = object()


def _unpack(
    name: str, values: "Values", names: "tuple[str, ...]", blank: "float | None"
) -> "Sequence[float | None]":
    if values is None or values is _SKIP:
        return [blank] * len(names)
    if isinstance(values, (int, float)):
        values = (values,)
    if len(values) != len(names):
        hint = ". A time goes by its name, as in dt=0.1" if name == "u" and len(values) == 1 else ""
        raise ValueError(
            f"{name} needs {len(names)} value(s): " + (", ".join(names) or "none") + hint
        )
    return values


class _Unrolled:
    step: "Callable[..., bool]"

    def predict(self, u: "Values" = None, dt: "float | None" = None) -> bool:
        return self.step(_SKIP, u, dt)

    def __copy__(self) -> "_Unrolled":
        return __import__("copy").deepcopy(self)  # a step changes lists in place

    def update(self, z: "Values") -> bool:
        return self.step(z, _SKIP)
