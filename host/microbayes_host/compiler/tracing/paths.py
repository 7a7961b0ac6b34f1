"""Traces a function by calling it again for each way through its `if`s.

This needs no source, and takes what the interpreter cannot join. But each `if` doubles the work.
"""

from collections.abc import Callable
from typing import Any

from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.program import Node
from microbayes_host.compiler.ir.symbols import Symbol
from microbayes_host.compiler.tracing.joining import choose

MOST_PATHS = 256
DEEPEST_PATH = 32


class Undecided(BaseException):
    """Stops a run at a condition. Raised further, it says that the paths are too many."""

    def __init__(self, condition: Symbol) -> None:
        self.condition = condition


def along_each_path(b: Builder, function: Callable[[], Any]) -> Any:
    forks = 0

    def explore(answers: dict[Node, bool]) -> Any:
        nonlocal forks

        def decide(condition: Symbol) -> bool:
            if condition.node not in answers:
                raise Undecided(condition)
            return answers[condition.node]

        b.decider = decide
        try:
            return function()
        except Undecided as stop:
            condition, forks = stop.condition, forks + 1
            if forks > MOST_PATHS or len(answers) > DEEPEST_PATH:
                raise
        return choose(
            condition,
            lambda: explore(answers | {condition.node: True}),
            lambda: explore(answers | {condition.node: False}),
        )

    return explore({})
