"""The program that the compiler makes of a model and a filter, and that each back end prints.

A function is a list of statements. A Node is computed once, where it stands, and may be used by
what follows in that list or in lists nested there. Values leave a nested list through Variables.
Constants are plain Python floats, ints and bools.

Operations (`Node.op`), on FLOAT or INT unless stated:
    add sub mul neg              div abs copysign sqrt (FLOAT)
    floor round                  FLOAT, and give a FLOAT; a half rounds to even
    floordiv (INT, each under 2**30 in size)
    sin cos tan asin acos atan2 exp log pow sinh cosh tanh (FLOAT)
    and or xor (INT or BOOL)     not (BOOL)     shl shr (INT; shr keeps the sign)
    lt le eq ne                  give a BOOL
    select(condition, a, b)      to_float(INT)     to_int(FLOAT), towards zero; the value fits
    get                          the Variable in `data`
    load(index)                  from the Array in `data`
    call(arguments...)           the Function in `data`; kept even if its result is unused
    parameter                    the function's argument number `data`
    index                        a Loop's counter; defined by the Loop, so it is no statement
    given                        in `step` alone, a part of the call. `data` is (name, k):
        predicting, updating     BOOL: false for update() and for predict()
        dt, u                    FLOAT: unchecked; NaN for None in u, the default for dt=None
        present                  BOOL: z[k] is a finite number. False when not updating
        z                        FLOAT: meaningful only where present

An INT stays within MicroPython's 31-bit small integers.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import Enum
from typing import Any


class Type(Enum):
    FLOAT = "float"
    INT = "int"
    BOOL = "bool"


class Wide(Enum):
    """Only in machine-level code for a 64-bit target: see native/machine.py."""

    WORD = "word"


# What a value is. None for the result of a function that gives nothing.
Kind = Type | Wide | None


@dataclass(eq=False)
class Node:
    op: str
    type: Kind
    args: tuple["Operand", ...] = ()
    data: Any = None  # whatever `op` needs, as listed above
    name: str | None = None  # a hint for generated source


Operand = Node | float | int | bool


@dataclass(eq=False)
class Variable:
    type: Kind
    name: str | None = None


@dataclass(eq=False)
class Array:
    """Memory of one filter instance, or a table that all instances share."""

    name: str
    code: str  # as in the array module: "f" (the engine's float), "i" or "h"; for a table, any
    length: int
    initial: tuple[float, ...] | None = None  # zeros if None
    shared: bool = False  # never written, so it may live with the code
    packed: bool = False  # a model's table, which even printed source keeps at its own width
    public: bool = False  # the Python class around the program reads or writes it


@dataclass(eq=False)
class Assign:
    variable: Variable
    value: Operand


@dataclass(eq=False)
class Store:
    array: Array
    index: Operand
    value: Operand


@dataclass(eq=False)
class Copy:
    """All of one array into another of the same type and length."""

    target: Array
    source: Array


@dataclass(eq=False)
class If:
    condition: Operand
    then: "Block"
    otherwise: "Block"


@dataclass(eq=False)
class Loop:
    """for index in range(start, stop, step), with a step of 1 or -1."""

    index: Node
    start: Operand
    stop: Operand
    step: int
    body: "Block"


@dataclass(eq=False)
class While:
    """Run `test`, which computes `condition`; leave if it is false, else run `body` and repeat."""

    test: "Block"
    condition: Operand
    body: "Block"


@dataclass(eq=False)
class Attempt:
    """Run `body`. A Require or RequireFinite that fails in it jumps to `handler`.

    They stand only in an Attempt's body in the same function. A handler uses no Node of the body.
    """

    body: "Block"
    handler: "Block"


@dataclass(eq=False)
class Require:
    condition: Operand
    implied: bool = False  # a domain check that Python makes anyway, by raising


@dataclass(eq=False)
class RequireFinite:
    values: tuple[Operand, ...]


@dataclass(eq=False)
class Return:
    value: Operand | None = None


@dataclass(eq=False)
class Comment:
    text: str


Statement = (
    Node
    | Assign
    | Store
    | Copy
    | If
    | Loop
    | While
    | Attempt
    | Require
    | RequireFinite
    | Return
    | Comment
)
Block = list[Statement]


@dataclass(eq=False)
class Function:
    name: str
    parameters: list[Node] = field(default_factory=list)
    result: Kind = None
    body: Block = field(default_factory=list)
    public: bool = False  # the Python class calls it, as the method `_name` with no arguments


@dataclass(eq=False)
class Program:
    """`functions` lists callees before callers. `step` returns whether the step completed."""

    arrays: list[Array]
    functions: list[Function]
    z_names: tuple[str, ...]
    u_names: tuple[str, ...]
    default_dt: float | None  # None: a predict without dt is an error

    @property
    def step(self) -> Function:
        return next(function for function in self.functions if function.name == "step")


def type_of(operand: Operand) -> Kind:
    if isinstance(operand, Node):
        return operand.type
    if isinstance(operand, bool):
        return Type.BOOL
    return Type.INT if isinstance(operand, int) else Type.FLOAT


def operands(statement: Statement) -> tuple[Operand, ...]:
    """What a statement itself reads, without its nested blocks."""
    match statement:
        case Node(args=values) | RequireFinite(values):
            return values
        case Assign(value=value) | Return(value) if value is not None:
            return (value,)
        case Store(_, index, value):
            return (index, value)
        case If(condition=condition) | While(condition=condition) | Require(condition):
            return (condition,)
        case Loop(start=start, stop=stop):
            return (start, stop)
    return ()


def blocks(statement: Statement) -> tuple[Block, ...]:
    match statement:
        case If(_, first, second) | While(first, _, second) | Attempt(first, second):
            return (first, second)
        case Loop(body=body):
            return (body,)
    return ()


def walk(block: Block) -> Iterator[Statement]:
    for statement in block:
        yield statement
        if not isinstance(statement, Node):
            for nested in blocks(statement):
                yield from walk(nested)


def count_float_operations(program: Program) -> int:
    """How many float operations are written out: a measure of the code's size."""
    return sum(
        isinstance(statement, Node)
        and statement.type is Type.FLOAT
        and statement.op not in ("get", "load", "given", "parameter")
        for function in program.functions
        for statement in walk(function.body)
    )
