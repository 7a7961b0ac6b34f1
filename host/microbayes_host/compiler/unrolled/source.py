"""Prints a blueprint as MicroPython source."""

import math
import textwrap

from microbayes_host.compiler.blueprint import Blueprint, board_source
from microbayes_host.compiler.ir.program import Array, Function, Node, Program, walk
from microbayes_host.compiler.ir.prune import pruned
from microbayes_host.compiler.ir.spelling import identifier
from microbayes_host.compiler.unrolled.printer import Printer
from microbayes_host.compiler.unrolled.tables import definition, wrapped

_MATH = {name for name in dir(math) if callable(getattr(math, name))}
_RESERVED = _MATH | {
    *("self", "z", "u", "dt", "predicting", "updating", "range", "abs", "float"),
    *("int", "round", "unpack_from", "ValueError", "ArithmeticError"),
}


def python_source(blueprint: Blueprint, native_emitter: bool = False) -> str:
    program = blueprint.program
    used: set[str] = {"isfinite"}
    hot = _called_by(program.step) if native_emitter else set()
    methods = [
        "@micropython.native\n" * (function in hot) + _method(program, function, used)
        for function in program.functions
    ]
    body = "\n\n".join([_allocate(blueprint), *reversed(methods)])
    tables = [definition(array) for array in program.arrays if array.shared]
    if "unpack_from(" in body:
        tables.insert(0, "from struct import unpack_from")
    parts = [
        f"{blueprint.header}\n\nfrom math import {', '.join(sorted(used & _MATH))}",
        blueprint.prelude,
        *tables,
        board_source("unrolled"),
        f"class {blueprint.class_name}({blueprint.base_class}, _Unrolled):\n"
        + textwrap.indent(body, "    "),
    ]
    return "\n\n\n".join(parts) + "\n"


def _called_by(function: Function) -> set[Function]:
    callees = [n.data for n in walk(function.body) if isinstance(n, Node) and n.op == "call"]
    return {function}.union(*map(_called_by, callees))


def _initial(array: Array) -> str:
    if array.initial:
        return wrapped(repr(list(array.initial)))
    return f"[{0.0 if array.code == 'f' else 0}] * {array.length}"


def _allocate(blueprint: Blueprint) -> str:
    # Lists, since reading a float from an array would allocate it anew.
    lines = [f"self._{a.name} = {_initial(a)}" for a in blueprint.program.arrays if not a.shared]
    lines += blueprint.allocation
    return "def _allocate(self):\n" + textwrap.indent("\n".join(lines), "    ")


def _argument_names(program: Program) -> dict[tuple[str, int], str]:
    names = {(name, 0): name for name in ("predicting", "updating", "dt")}
    for letter, columns in (("z", program.z_names), ("u", program.u_names)):
        safe = [identifier(column) for column in columns]
        for k, name in enumerate(safe):
            names[letter, k] = f"{letter}_{name}" if len(set(safe)) == len(safe) else f"{letter}{k}"
    for k in range(len(program.z_names)):
        names["present", k] = f"has_{names['z', k]}"
    return names


def _take_arguments(program: Program, names: dict[tuple[str, int], str]) -> list[str]:
    lines = ["predicting = u is not _SKIP", "updating = z is not _SKIP"]
    for letter, columns, blank in (("z", program.z_names, None), ("u", program.u_names, 0.0)):
        checked = f'_unpack("{letter}", {letter}, {ascii(columns)}, {blank})'
        targets = ", ".join(names[letter, k] for k in range(len(columns))) + "," * (
            len(columns) < 2
        )
        if columns:
            lines += ["try:", f"    {targets} = {letter}"]
            lines += ["except (TypeError, ValueError):", f"    {targets} = {checked}"]
        else:
            lines += [f"if {letter} is not None and predicting:", f"    {checked}"]
    for k in range(len(program.z_names)):
        value = names["z", k]
        lines.append(f"{names['present', k]} = {value} is not None and isfinite({value})")
    for k in range(len(program.u_names)):
        lines += [f"if {names['u', k]} is None:", f'    {names["u", k]} = float("nan")']
    if program.default_dt is None:
        message = "this model needs dt: the seconds since the last step"
        return [*lines, "if dt is None and predicting:", f"    raise ValueError({message!r})"]
    return [*lines, "if dt is None:", f"    dt = {float(program.default_dt)}"]


def _method(program: Program, function: Function, used: set[str]) -> str:
    body = pruned(function, keep_implied=False)
    fixed = {node: node.name or f"argument{k}" for k, node in enumerate(function.parameters)}
    signature = f"_{function.name}({', '.join(['self', *fixed.values()])})"
    opening: list[str] = []
    names = _argument_names(program)
    if function is program.step:
        signature = "step(self, z, u=None, dt=None)"
        opening = _take_arguments(program, names)
        fixed = {n: names[n.data] for n in walk(body) if isinstance(n, Node) and n.op == "given"}
    printer = Printer(body, fixed, _RESERVED | set(names.values()))
    lines = printer.lines()
    used |= printer.functions
    opening += [f"_{a.name} = self._{a.name}" for a in printer.arrays if not a.shared]
    return f"def {signature}:\n" + textwrap.indent("\n".join(opening + lines), "    ")
