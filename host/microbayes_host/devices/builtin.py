"""The MicroPython unix port, as a device."""

import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

from microbayes_host.devices.process import InterpreterLine

_SERVE = """import sys
from microbayes_agent.agent import Agent
Agent(int(sys.argv.pop()), True).serve()"""


def find_micropython() -> list[str] | None:
    """The command for the unix port: the one that pip installed, or else one on PATH."""
    wheel = find_spec("micropython_unix")
    if wheel and wheel.origin:
        # It needs only its own folder, and starts sooner without the site packages.
        return [sys.executable, "-S", wheel.origin]
    program = shutil.which("micropython")
    return [str(Path(program).absolute())] if program else None


def builtin_line(micropython: list[str]) -> InterpreterLine:
    command = [*micropython, "-X", "heapsize=8M", "-c", _SERVE]
    return InterpreterLine("builtin (MicroPython unix port)", command)
