"""The variables of a function that is being read."""

import builtins
from collections.abc import Callable
from types import FunctionType
from typing import Any

from microbayes_host.compiler.ir.symbols import Condition
from microbayes_host.compiler.tracing.heap import Heap, Holder, Untraceable
from microbayes_host.compiler.tracing.joining import UNBOUND, UNJOINED, unjoined


class Frame(Holder):
    """`parent` is the frame that a comprehension, a lambda or an inner function stands in."""

    def __init__(self, function: FunctionType, parent: "Frame | None" = None) -> None:
        self.function, self.parent = function, parent
        self.variables: dict[str, Any] = {}
        self.shared: frozenset[str] = frozenset()  # the names that are declared nonlocal
        self.result: Any = UNBOUND
        # Why the statements that follow are skipped. Each may be known only on the board.
        self.returned: Condition = False
        self.broke: Condition = False
        self.continued: Condition = False

    @property
    def is_library(self) -> bool:
        return self.function.__module__.startswith("microbayes.")

    def read(self, name: str, heap: Heap) -> Any:
        value = self.variables.get(name, UNBOUND)
        if value is UNJOINED:
            raise unjoined(name)
        if value is not UNBOUND:
            return value
        if self.parent:
            return self.parent.read(name, heap)
        heap.adopt(value := self._outside(name))
        return value

    def _outside(self, name: str) -> object:
        function, code = self.function, self.function.__code__
        if name in code.co_freevars:
            return (function.__closure__ or ())[code.co_freevars.index(name)].cell_contents
        own = function.__globals__.get("__builtins__", builtins)
        for scope in (function.__globals__, own if isinstance(own, dict) else vars(own)):
            if name in scope:
                return scope[name]
        raise NameError(f"name {name!r} is not defined")

    def write(self, name: str, value: object) -> None:
        frame: Frame | None = self
        if name in self.shared:
            frame = self.parent
            while frame and name not in frame.variables:
                frame = frame.parent
        if not frame:
            raise Untraceable(
                f"it changes {name}, which belongs to another function",
                "Return the new value instead.",
            )
        frame.variables[name] = value


class Closure(Holder):
    """A lambda or an inner function that was made while a function was read."""

    def __init__(self, frame: Frame, run: Callable[..., Any]) -> None:
        self.frame, self._run = frame, run

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._run(*arguments, **keywords)
