"""Says why a model cannot be compiled: the cause, the user's line, and a rewrite."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import FrameSummary

from microbayes_host.compiler.ir.symbols import UnknownNumber
from microbayes_host.compiler.tracing.frames import Frame
from microbayes_host.compiler.tracing.heap import Untraceable
from microbayes_host.errors import CompileError
from microbayes_host.models.loading import place_in_model

_UNREAD = (
    "The compiler cannot read a function with try, with, global, del or yield, nor follow "
    "sorted or NumPy. Write that part with `if`, loops, min and max."
)


def unread(cause: str) -> Untraceable:
    return Untraceable(cause, _UNREAD)


def unread_syntax(node: ast.AST) -> Untraceable:
    text = ast.unparse(node).partition("\n")[0]
    return Untraceable(f"the compiler does not read `{text}`", "Leave that out of the function.")


@contextmanager
def noting_the_line(node: ast.expr | ast.stmt, frame: Frame) -> Iterator[None]:
    """A line that is read, and not run, leaves nothing in a traceback."""
    try:
        yield
    except Exception as error:
        if hasattr(node, "lineno"):
            line = FrameSummary(frame.function.__code__.co_filename, node.lineno, "")
            vars(error).setdefault("lines_read", []).append(line)
        raise


def refusal(error: Exception) -> CompileError:
    if isinstance(error, Untraceable):
        cause, rewrite = error.cause, error.rewrite
    elif isinstance(error, UnknownNumber):
        cause, rewrite = str(error), _UNREAD
    elif isinstance(error, RecursionError):
        cause, rewrite = "a function calls itself", "Write it as a `while` loop."
    else:
        cause = f"{type(error).__name__}: {error}"
        rewrite = "Keep to what docs/models.md lists under 'What a model may use'."
    place = place_in_model(error, getattr(error, "lines_read", ()))
    return CompileError(
        f"The model cannot be compiled: {cause}{place}\n{rewrite} Or pass --engine plain."
    )
