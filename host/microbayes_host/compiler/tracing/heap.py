"""The lists, dicts and objects that traced code can change, so that a branch can be taken back."""

from collections.abc import Iterable
from types import ModuleType
from typing import Any

from microbayes.base import Filter
from microbayes.dual import Dual
from microbayes.model import Model, Sensor
from microbayes_host.compiler.ir.symbols import Symbol

Container = list[Any] | dict[Any, Any]
# By a container's id: the container, and a copy of what it held.
Snapshot = dict[int, tuple[Container, Container]]

_PLAIN = {float, int, bool, str, Symbol, type(None)}
_UNCHANGING = (Dual, Model, Sensor, ModuleType, type)
# A global with more entries than this is a table, which no model writes to.
_LARGEST_SCRATCH = 256


class Untraceable(Exception):
    """The code does what cannot be followed along both sides of a branch at once."""

    def __init__(self, cause: str, rewrite: str) -> None:
        super().__init__(cause)
        self.cause, self.rewrite = cause, rewrite


class Holder:
    """An object of the compiler's whose attributes traced code can change."""


def is_changeable(item: object) -> bool:
    if isinstance(item, Holder | Filter):
        return True
    is_ours = type(item).__module__.startswith("microbayes_host")
    return hasattr(item, "__dict__") and not (
        is_ours or callable(item) or isinstance(item, _UNCHANGING)
    )


class Heap:
    def __init__(self) -> None:
        self.roots: list[object] = []
        self._globals: dict[int, object] = {}
        self._tables: set[int] = set()
        self._open: list[Snapshot] = []
        self._entangled: dict[int, object] = {}

    def adopt(self, item: object) -> None:
        """Take in what a function found among its globals or its closure."""
        if type(item) in _PLAIN or id(item) in self._globals or callable(item):
            return
        self._globals[id(item)] = item
        found = self._reach([item])
        size = len(item) if isinstance(item, tuple) else 0
        if size + sum(map(len, found.values())) > _LARGEST_SCRATCH:
            self._tables |= {id(item), *found}
            return
        for snapshot in self._open:
            for key, container in found.items():
                snapshot.setdefault(key, (container, container.copy()))

    def reachable(self) -> dict[int, Container]:
        return self._reach([*self.roots, *self._globals.values()])

    def _reach(self, items: Iterable[object]) -> dict[int, Container]:
        found: dict[int, Container] = {}
        pending = list(items)
        while pending:
            item = pending.pop()
            if type(item) in _PLAIN or id(item) in found or id(item) in self._tables:
                continue
            if isinstance(item, list | dict):
                found[id(item)] = item
                pending.extend(item.values() if isinstance(item, dict) else item)
            elif isinstance(item, tuple):
                pending.extend(item)
            elif is_changeable(item):
                pending.append(vars(item))
        return found

    def open(self) -> Snapshot:
        self._open.append({key: (item, item.copy()) for key, item in self.reachable().items()})
        return self._open[-1]

    def close(self) -> None:
        self._open.pop()

    def take_back(self, snapshot: Snapshot) -> dict[int, Container]:
        """Return what each container that changed held, and put back what it held before."""
        changes = {}
        for key, (container, before) in snapshot.items():
            if not _holds_the_same(container, before):
                changes[key] = container.copy()
                refill(container, before)
        return changes

    def entangle(self, blends: list[tuple[object, object]]) -> None:
        """Each pair is a list that stands for another on one side of a branch only."""
        if blends:
            alive = self.reachable()
            for blend, source in blends:
                if id(source) in alive:
                    self._entangled |= {id(blend): blend, id(source): source}

    def is_table(self, item: object) -> bool:
        return id(item) in self._tables

    def require_changeable(self, item: object) -> None:
        if id(item) in self._entangled or self.is_table(item):
            raise Untraceable(
                "it changes a large table, or a list that a branch has chosen",
                "Change a copy of it, made with list(...).",
            )


def _holds_the_same(a: Container, b: Container) -> bool:
    if len(a) != len(b):
        return False
    if isinstance(a, dict) and isinstance(b, dict):
        return all(key in b and value is b[key] for key, value in a.items())
    return all(x is y for x, y in zip(a, b, strict=True))


def refill(container: Container, contents: Container) -> None:
    if isinstance(container, list):
        container[:] = contents
    else:
        container.clear()
        container.update(contents)
