"""Adds today's public names to tests/project/public.json. It never removes one."""

import inspect
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from types import MethodType

import click

import microbayes
import microbayes_host
from microbayes_host import twin
from microbayes_host.cli import main
from microbayes_host.compiler.targets import BOARDS
from microbayes_host.twin.spec import CLASS_NAMES

PINNED = Path(__file__).parents[1] / "tests" / "project" / "public.json"
_BOARD_NAMES = ("Model", "LinearModel", "ContinuousModel", "Sensor", *CLASS_NAMES.values())
_CALLS = ("step", "predict", "update", "set", "reset", "using")


def _signature(name: str, function: Callable[..., object]) -> Iterator[str]:
    """One line for each promise: a parameter's name, its place if it has one, and its default."""
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = f" at {place}" * (parameter.kind is parameter.POSITIONAL_OR_KEYWORD)
        simple = isinstance(parameter.default, int | float | tuple | None)
        yield f"{name}({parameter.name}{position}{f' = {parameter.default!r}' * simple})"


def _python() -> Iterator[str]:
    for module, names in (
        (microbayes, _BOARD_NAMES),
        (microbayes_host, microbayes_host.__all__),
        (twin, twin.__all__),
    ):
        for name in names:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            if isinstance(value, type) and issubclass(value, Exception):
                yield path
                continue
            yield from _signature(path, value)
            if "__new__" in vars(value):  # it only chooses a class, and hides the parameters
                yield from _signature(path, MethodType(value.__init__, value))
            for call in _CALLS:
                if hasattr(value, call):
                    yield from _signature(f"{path}.{call}", getattr(value, call))


def _command_line() -> Iterator[str]:
    context = click.Context(main)
    for name in main.list_commands(context):
        command = main.get_command(context, name)
        assert command
        for parameter in command.params:
            for flag in parameter.opts + parameter.secondary_opts:
                yield f"microbayes {name} {flag}"
                for choice in getattr(parameter.type, "choices", ()):
                    yield f"microbayes {name} {flag} {choice}"
    yield from (f"board {name}" for name in BOARDS)


def _models() -> Iterator[str]:
    for file in microbayes_host.list_models():
        model = file.model
        yield f"model {file.name}: z {model.readings + model.known}, u {model.inputs}"
        yield from (f"model {file.name}: x[{k}] {name}" for k, name in enumerate(model.states))
        yield from (f"model {file.name}: {name}" for name in (*model.parameters, *model.outputs))


def public_names() -> set[str]:
    return {*_python(), *_command_line(), *_models()}


if __name__ == "__main__":
    earlier = json.loads(PINNED.read_text()) if PINNED.exists() else []
    PINNED.write_text(json.dumps(sorted(public_names().union(earlier)), indent=0) + "\n")
