"""Evaluates machine-level functions that touch no memory: an oracle for a back end."""

import operator
from collections import defaultdict

import numpy as np

from microbayes_host.compiler.ir import program as ir

_WORD = 1 << 32
_OPERATIONS = {
    **{op: getattr(operator, op) for op in ("add", "sub", "mul", "neg", "abs", "xor")},
    **{op: getattr(operator, op) for op in ("lt", "le", "eq", "ne")},
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.not_,
    "div": operator.truediv,
    "shl": operator.lshift,
    "shr": operator.rshift,
    "ushr": lambda a, b: a % _WORD >> b,
    "ult": lambda a, b: a % _WORD < b % _WORD,
    "mul_high": lambda a, b: (a % _WORD) * (b % _WORD) >> 32,
    "clz": lambda a: 32 - (a % _WORD).bit_length(),
    "select": lambda condition, a, b: a if condition else b,
    "to_int": int,
    "to_float": float,
}
_ROUNDINGS = {
    ir.Type.INT: lambda value: (value + _WORD // 2) % _WORD - _WORD // 2,
    ir.Type.FLOAT: lambda value: float(np.float32(value)),
    ir.Type.BOOL: bool,
}


class _Returned(Exception):
    pass


class _Failed(Exception):
    pass


def evaluate(function, *arguments):
    try:
        _run(function.body, defaultdict(int, zip(function.parameters, arguments, strict=True)))
    except _Returned as returned:
        return returned.args[0]


def _read(operand, values):
    return values[operand] if isinstance(operand, ir.Node) else operand


def _run(block, values):
    for statement in block:
        given = [_read(operand, values) for operand in ir.operands(statement)]
        match statement:
            case ir.Node(op="get"):
                values[statement] = values[statement.data]
            case ir.Node(op="call"):
                values[statement] = evaluate(statement.data, *given)
            case ir.Node(op=op) if op != "parameter":
                values[statement] = _ROUNDINGS[statement.type](_OPERATIONS[op](*given))
            case ir.Assign(variable):
                [values[variable]] = given
            case ir.If(_, then, otherwise):
                _run(then if given[0] else otherwise, values)
            case ir.Loop(index, _, _, step, body):
                for values[index] in range(*given, step):
                    _run(body, values)
            case ir.While(test, condition, body):
                while _run(test, values) or _read(condition, values):
                    _run(body, values)
            case ir.Attempt(body, handler):
                try:
                    _run(body, values)
                except _Failed:
                    _run(handler, values)
            case ir.Require() if not given[0]:
                raise _Failed
            case ir.Return():
                raise _Returned(*given)
