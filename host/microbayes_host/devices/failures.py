"""Puts a device's failures into words: the cause, then the cure."""

import re
from contextlib import suppress

from microbayes_host.devices.line import Line
from microbayes_host.errors import DeviceError

_RESTART = re.compile(rb"MicroPython v\d|soft reboot|rst:0x|\n>>> |raw REPL")
_CRASH = re.compile(rb"Guru Meditation[^\r\n]*|Brownout[^\r\n]*|abort\(\) was called")
MEMORY_CURE = (
    "Use fewer particles, a smaller model or another --engine, or a board with more memory."
)


class BoardError(DeviceError):
    """Code on the board raised an exception. The device stays usable."""

    def __init__(self, kind: str, traceback: str) -> None:
        super().__init__(kind, traceback)
        self.kind = kind
        self.traceback = traceback

    def __str__(self) -> str:
        lines = self.traceback.strip().splitlines()
        places = [line.strip() for line in lines if line.startswith("  File ")]
        start = next((i for i, line in enumerate(lines) if line.startswith(self.kind)), -1)
        message = " ".join(lines[start:]).rstrip(": ") or self.kind
        where = f" ({places[-1]})" if places else ""
        if self.kind == "MemoryError":
            return f"The board ran out of memory: {message}{where}. {MEMORY_CURE}"
        return f"The board raised {message}{where}"


def excerpt(text: bytes) -> str:
    """The end of what a device said, fit for a one-line message."""
    return repr(" ".join(text.decode("ascii", "replace").replace("\ufffd", "?").split())[-120:])


def shows_restart(text: bytes) -> bool:
    return bool(_RESTART.search(text) or _CRASH.search(text))


def explain_absence(name: str, text: bytes) -> DeviceError:
    """Why a port that has just been opened gives no prompt."""
    if not text:
        return DeviceError(
            f"Nothing answers on {name}. Check that it is the board's port, that the board has "
            "power and runs MicroPython, and that no other program is using it."
        )
    return DeviceError(
        f"No MicroPython prompt came from {name}; it said {excerpt(text)}. Check the port, and "
        "flash MicroPython if the board has other firmware. If its main.py catches Ctrl-C, let "
        "KeyboardInterrupt end it."
    )


def explain_silence(name: str, text: bytes) -> DeviceError:
    """Why no frame has come for a while, judged by the text that came instead."""
    if shows_restart(text):
        crash = _CRASH.search(text)
        detail = f" after {excerpt(crash.group())}" if crash else ""
        return DeviceError(
            f"The board on {name} was reset in mid-run{detail}. Check its power supply, and "
            "that no watchdog or button resets it, then run again."
        )
    if len(text) > 200:
        return DeviceError(
            f"The board on {name} stopped answering, and sends {excerpt(text)} instead. It was "
            "reset and runs its own program, or the line is too noisy. Check its power supply "
            "and cable, then run again."
        )
    emulated = " For a slow emulator, set MICROBAYES_PATIENCE=60." * name.startswith("socket://")
    return DeviceError(
        f"The board on {name} stopped answering. Check its cable and power, and close any "
        f"other program that uses the port, then run again.{emulated}"
    )


def explain_stop(line: Line, text: bytes) -> DeviceError:
    """Why the agent ended. Its traceback is still on the way."""
    for _ in range(20):
        if text.endswith(b"\x04>"):
            break
        with suppress(DeviceError):
            text += line.read(0.1)
    if b"MemoryError" in text:
        return BoardError("MemoryError", "MemoryError: the heap is full")
    return DeviceError(
        f"The program on {line.name} was interrupted: {excerpt(text)}. Close any other "
        "program that uses the device, then run again."
    )
