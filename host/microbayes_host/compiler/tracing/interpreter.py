"""Runs Python from its syntax tree, so that an `if` on a symbol can become a branch.

It reads the board's filters and the user's model alike. What is known when compiling is simply
worked out, so a loop over the sensors unrolls, and an unused feature leaves no code.
"""

import ast
import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from types import FunctionType, MethodType
from typing import Any

from microbayes.domain import out_of_domain
from microbayes.generic_math import generic, math_name
from microbayes_host.compiler.ir.symbols import Condition, Symbol
from microbayes_host.compiler.tracing.built_ins import replacements_for_built_ins
from microbayes_host.compiler.tracing.flow import Flow
from microbayes_host.compiler.tracing.frames import Closure, Frame
from microbayes_host.compiler.tracing.heap import Untraceable
from microbayes_host.compiler.tracing.loops import Loops
from microbayes_host.compiler.tracing.refusals import noting_the_line, unread_syntax
from microbayes_host.compiler.tracing.syntax import Definition, definition_of
from microbayes_host.compiler.tracing.tables import Tables
from microbayes_host.models.editing import bounded_test

# These have no branch but on known zeros, so they are quicker called than read.
_CALLED = (
    "microbayes_host",
    "microbayes.ud",
    "microbayes.dual",
    "microbayes.rotations",
    "microbayes.generic_math",
    "numpy",
)
_READING_METHODS = ("index", "count", "copy")
_FLAGS = ("returned", "broke", "continued")


class Interpreter(Loops):
    """`replacements` gives, for some functions, what to call in their place."""

    def __init__(
        self, flow: Flow, tables: Tables, replacements: Mapping[Any, Callable[..., Any]]
    ) -> None:
        super().__init__(flow, tables)
        self._replacements = {**replacements_for_built_ins(self), **replacements}

    def call(self, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(function, MethodType):
            return self.call(function.__func__, function.__self__, *arguments, **keywords)
        if isinstance(function, partial):
            given = function.keywords | keywords
            return self.call(function.func, *function.args, *arguments, **given)
        if inspect.isfunction(own := inspect.getattr_static(type(function), "__call__", None)):
            return self.call(own, function, *arguments, **keywords)
        if inspect.isroutine(function) or isinstance(function, type):
            function = self._replacements.get(function, function)
        is_lists_own = inspect.isbuiltin(function) and isinstance(function.__self__, list)
        if inspect.isbuiltin(function):
            if is_lists_own and function.__name__ not in _READING_METHODS:
                self.heap.require_changeable(function.__self__)
            if name := math_name(function):
                function = getattr(generic, name)
        is_readable = isinstance(function, FunctionType) and not (
            function.__module__ or ""
        ).startswith(_CALLED)
        if node := is_readable and definition_of(function):
            defaults = function.__defaults__ or (), function.__kwdefaults__ or {}
            for default in (*defaults[0], *defaults[1].values()):
                self.heap.adopt(default)
            return self._run(node, Frame(function), defaults, arguments, keywords)
        if not (isinstance(function, Closure) or function == self.truth or is_lists_own):
            arguments = tuple(map(self.present, arguments))
        return function(*arguments, **keywords)

    def closure(self, node: Definition, frame: Frame) -> Closure:
        named = zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
        defaults = (
            [self.value(default, frame) for default in node.args.defaults],
            {name.arg: self.value(default, frame) for name, default in named if default},
        )

        def run(*arguments: Any, **keywords: Any) -> Any:
            return self._run(node, Frame(frame.function, frame), defaults, arguments, keywords)

        return Closure(frame, run)

    def _run(
        self,
        node: Definition,
        frame: Frame,
        defaults: tuple[Sequence[Any], dict[str, Any]],
        arguments: Sequence[Any],
        keywords: dict[str, Any],
    ) -> Any:
        frame.variables = _bound(node.args, defaults, arguments, keywords)
        self.heap.roots.append(frame)
        try:
            if isinstance(node, ast.Lambda):
                with noting_the_line(node.body, frame):
                    return self.value(node.body, frame)
            self.block([*node.body, ast.Return(None)], frame)
            return frame.result
        finally:
            self.heap.roots.pop()

    def block(self, statements: Sequence[ast.stmt], frame: Frame) -> None:
        done = 0

        def up_to_an_exit(start: int) -> None:
            nonlocal done
            for done, statement in enumerate(statements[start:], start + 1):  # noqa: B007
                with noting_the_line(statement, frame):
                    self._statement(statement, frame)
                if any(getattr(frame, flag) is not False for flag in _FLAGS):
                    break

        while done < len(statements) and self.unless_left(frame, partial(up_to_an_exit, done)):
            pass

    def unless_left(self, frame: Frame, run: Callable[[], object]) -> bool:
        """Run it only where no return, break or continue has been taken. False: nowhere."""

        def stay() -> None:
            frame.returned = frame.broke = frame.continued = False
            run()

        def skip() -> None:
            flags = [flag for flag in _FLAGS if getattr(frame, flag) is not False]
            if len(flags) == 1:
                setattr(frame, flags[0], True)
            if flags == ["returned"]:
                frame.variables.clear()

        left = self.flow.settled(frame.returned | frame.broke | frame.continued)
        if left is not True:
            self.flow.branch(left, skip, stay)
        return left is not True

    def _statement(self, node: ast.stmt, frame: Frame) -> None:
        match node:
            case ast.Assign(targets=targets, value=value):
                result = self.value(value, frame)
                for target in targets:
                    self.store(target, result, frame)
            case ast.AugAssign():
                self._change(node, frame)
            case ast.AnnAssign(target=target, value=value):
                if value:
                    self.store(target, self.value(value, frame), frame)
            case ast.Expr(value=value):
                self.value(value, frame)
            case ast.If(test=test, body=body, orelse=orelse):
                self._if(self.condition(test, frame), body, orelse, frame)
            case ast.For() | ast.While():
                self._loop(node, frame)
            case ast.Return(value=value):
                frame.result, frame.returned = value and self.value(value, frame), True
            case ast.Break():
                frame.broke = True
            case ast.Continue():
                frame.continued = True
            case ast.Raise(exc=error) if error:
                raise _compiled(self.value(error, frame), frame)
            case ast.Assert(test=test):
                if self.condition(test, frame) is not True:
                    raise Untraceable(
                        "it asserts what is known only on the board",
                        "To refuse the step, write `if ...: raise ArithmeticError`.",
                    )
            case ast.FunctionDef(name=name, decorator_list=[]):
                frame.write(name, self.closure(node, frame))
            case ast.Nonlocal(names=names):
                frame.shared |= set(names)
            case ast.Import() | ast.ImportFrom():
                scope: dict[str, Any] = {}
                code = compile(ast.Module([node], []), frame.function.__code__.co_filename, "exec")
                exec(code, frame.function.__globals__, scope)
                frame.variables |= scope
            case ast.Pass():
                pass
            case _:
                raise unread_syntax(node)

    def _change(self, node: ast.AugAssign, frame: Frame) -> None:
        old, operand = self.value(node.target, frame), self.value(node.value, frame)
        if isinstance(old, list):  # which changes in place
            self.heap.require_changeable(old)
            old[:] = [*old, *operand] if isinstance(node.op, ast.Add) else old * operand
        else:
            self.store(node.target, self.operate(node.op, old, operand), frame)

    def _if(
        self, test: Condition, body: Sequence[ast.stmt], orelse: Sequence[ast.stmt], frame: Frame
    ) -> None:
        def side(statements: Sequence[ast.stmt]) -> None:
            self.block(statements, frame)
            if frame.returned is True and isinstance(test, Symbol):
                frame.variables.clear()  # so that the other side's constants stay constants

        self.flow.branch(test, lambda: side(body), lambda: side(orelse))

    def _loop(self, node: ast.For | ast.While, frame: Frame) -> None:
        if test := node.test if isinstance(node, ast.While) else bounded_test(node):
            self.run_while(test, node.body, frame)
        elif isinstance(node, ast.For):
            self.run_for(node, frame)
        broke, frame.broke = frame.broke, False
        if node.orelse:
            self._if(broke, [], node.orelse, frame)


def _compiled(error: Any, frame: Frame) -> BaseException:
    error = error() if isinstance(error, type) else error
    if frame.is_library or out_of_domain(error):
        return error
    return Untraceable(
        f"it may raise {type(error).__name__}, which compiled code cannot",
        "To refuse the step, raise ArithmeticError.",
    )


def _bound(
    signature: ast.arguments,
    defaults: tuple[Sequence[Any], dict[str, Any]],
    arguments: Sequence[Any],
    keywords: dict[str, Any],
) -> dict[str, Any]:
    """Each parameter's value."""
    names = [parameter.arg for parameter in signature.posonlyargs + signature.args]
    wanted = names + [parameter.arg for parameter in signature.kwonlyargs]
    values = dict(zip(reversed(names), reversed(defaults[0]), strict=False)) | defaults[1]
    values |= zip(names, arguments, strict=False)
    values |= {name: value for name, value in keywords.items() if name in wanted}
    extra = tuple(arguments[len(names) :])
    others = {name: value for name, value in keywords.items() if name not in wanted}
    if (
        len(values) < len(wanted)
        or (extra and not signature.vararg)
        or (others and not signature.kwarg)
    ):
        raise TypeError("a function is called with the wrong arguments")
    for parameter, value in ((signature.vararg, extra), (signature.kwarg, others)):
        if parameter:
            values[parameter.arg] = value
    return values
