from dataclasses import dataclass


@dataclass(frozen=True)
class Wanted:
    """A column that a model can use. With no unit, the numbers are taken as they are."""

    name: str
    unit: str | None = None
    required: bool = False
