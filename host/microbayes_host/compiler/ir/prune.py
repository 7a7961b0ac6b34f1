"""Drops what no result depends on."""

from dataclasses import replace

from microbayes_host.compiler.ir.program import (
    Assign,
    Attempt,
    Block,
    Comment,
    Function,
    If,
    Loop,
    Node,
    Require,
    Statement,
    Variable,
    While,
    blocks,
    operands,
)


def pruned(function: Function, keep_implied: bool = True) -> Block:
    """The function's body without dead code, and without implied domain checks if so asked."""
    live: set[Node | Variable] = set()
    while True:
        sweep = _Sweep(live, keep_implied)
        body = sweep.block(function.body)
        # A loop can read a variable before it assigns it, which takes another pass to see.
        if live.isdisjoint(sweep.dropped):
            return body


class _Sweep:
    """One pass from the end to the start, which adds to `live` what the kept statements read."""

    def __init__(self, live: set[Node | Variable], keep_implied: bool) -> None:
        self._live, self._keep_implied = live, keep_implied
        self.dropped: list[Node | Variable] = []

    def block(self, block: Block) -> Block:
        kept: Block = []
        for original in reversed(block):
            statement = self._surviving(original)
            if statement is not None:
                self._live.update([item for item in operands(statement) if isinstance(item, Node)])
                if isinstance(statement, Node) and statement.op == "get":
                    self._live.add(statement.data)
                kept.append(statement)
        return [] if all(isinstance(s, Comment) for s in kept) else kept[::-1]

    def _is_read(self, item: Node | Variable) -> bool:
        if item not in self._live:
            self.dropped.append(item)
        return item in self._live

    def _surviving(self, statement: Statement) -> Statement | None:
        if isinstance(statement, Node):
            return statement if statement.op == "call" or self._is_read(statement) else None
        nested = [self.block(block) for block in blocks(statement)]
        match statement:
            case Assign():
                return statement if self._is_read(statement.variable) else None
            case Require():
                return statement if self._keep_implied or not statement.implied else None
            case If():
                return If(statement.condition, *nested) if any(nested) else None
            case Loop():
                return replace(statement, body=nested[0]) if nested[0] else None
            case While():
                return While(nested[0], statement.condition, nested[1])
            case Attempt():
                return Attempt(*nested) if nested[0] else None
        return statement
