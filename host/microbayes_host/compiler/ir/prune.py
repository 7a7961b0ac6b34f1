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
        known = len(live)
        body = _sweep(function.body, live, keep_implied)
        # A loop can read a variable before it assigns it, which takes another pass to see.
        if len(live) == known:
            return body


def _sweep(block: Block, live: set[Node | Variable], keep_implied: bool) -> Block:
    kept: Block = []
    for original in reversed(block):
        statement = _surviving(original, live, keep_implied)
        if statement is not None:
            live.update([operand for operand in operands(statement) if isinstance(operand, Node)])
            if isinstance(statement, Node) and statement.op == "get":
                live.add(statement.data)
            kept.append(statement)
    return [] if all(isinstance(s, Comment) for s in kept) else kept[::-1]


def _surviving(
    statement: Statement, live: set[Node | Variable], keep_implied: bool
) -> Statement | None:
    if isinstance(statement, Node):
        return statement if statement in live or statement.op == "call" else None
    nested = [_sweep(block, live, keep_implied) for block in blocks(statement)]
    match statement:
        case Assign():
            return statement if statement.variable in live else None
        case Require():
            return statement if keep_implied or not statement.implied else None
        case If():
            return If(statement.condition, *nested) if any(nested) else None
        case Loop():
            return replace(statement, body=nested[0]) if nested[0] else None
        case While():
            return While(nested[0], statement.condition, nested[1])
        case Attempt():
            return Attempt(*nested) if nested[0] else None
    return statement
