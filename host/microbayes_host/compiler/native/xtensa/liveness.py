"""Which Values are still needed at each instruction, and which may share a place."""

from collections import defaultdict
from collections.abc import Iterable

from microbayes_host.compiler.native.xtensa.instructions import Instruction, Value


def set_of(values: Iterable[Value]) -> int:
    return sum({1 << value.number for value in values})


def liveness(code: list[Instruction]) -> tuple[list[int], list[int]]:
    """The Values that may yet be read, before and after each instruction."""
    places = {item.operands[0]: k for k, item in enumerate(code) if item.name == "label"}
    before, after = [0] * (len(code) + 1), [0] * len(code)
    changed = True
    while changed:
        changed = False
        for k in reversed(range(len(code))):
            item = code[k]
            after[k] = before[k + 1] if item.falls_through else 0
            if item.destination:
                after[k] |= before[places[item.destination]]
            live = after[k] & ~set_of(item.writes) | set_of(item.reads)
            changed |= live != before[k]
            before[k] = live
    return before, after


class Group:
    """Values that share a place."""

    def __init__(self) -> None:
        self.members = 0
        self.rivals = 0  # live where a member is written

    def admits(self, other: "Group") -> bool:
        return not (self.members & other.rivals or self.rivals & other.members)

    def absorb(self, other: "Group") -> None:
        self.members |= other.members
        self.rivals |= other.rivals


def groups(code: list[Instruction], after: list[int]) -> dict[Value, Group]:
    """A group of one for each Value."""
    found: dict[Value, Group] = defaultdict(Group)
    for item, live in zip(code, after, strict=True):
        for value in (*item.reads, *item.writes):
            found[value].members = 1 << value.number
        # A copy and its source hold the same, so they can share until one of them changes.
        rivals = live & ~set_of(item.reads) if item.name == "copy" else live
        for value in item.writes:
            found[value].rivals |= rivals | set_of(item.writes)
    return found


def coalesce(code: list[Instruction]) -> list[Instruction]:
    """The code without the copies whose two sides can be one Value."""
    group = groups(code, liveness(code)[1])
    merged: dict[Value, Value] = {}

    def final(value: Value) -> Value:
        while value in merged:
            value = merged[value]
        return value

    for item in code:
        if item.name == "copy":
            target, source = map(final, item.operands)
            if source.constant is None and group[source].admits(group[target]) and target != source:
                group[source].absorb(group[target])
                merged[target] = source

    def renamed(items: tuple) -> tuple:
        return tuple(final(item) if isinstance(item, Value) else item for item in items)

    code = [Instruction(i.name, *map(renamed, (i.operands, i.reads, i.writes))) for i in code]
    return [item for item in code if item.name != "copy" or item.reads != item.writes]
