"""`microbayes record`: save what a running board prints, each line with its time of arrival."""

import os
import re
import time
from collections.abc import Callable
from contextlib import closing, suppress
from datetime import datetime, timedelta
from pathlib import Path

from microbayes_host.devices.port import PortLine
from microbayes_host.errors import DeviceError, InputError
from microbayes_host.files import PathLike, check_output

# A line that begins this soon after the port opens may have lost its start.
_JOINING_SECONDS = 0.1
_POLL_SECONDS = 0.05
_SYNC_SECONDS = 1.0
_LONGEST_LINE = 10_000
_LINE_END = re.compile(rb"[\r\n]+")
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f\x85\u2028\u2029]")
# The tail of a row of numbers could pass for a row. The tail of any other line could not.
_WHOLE = re.compile(r"[A-Za-z][^-+]|[$({\[#]")


def record(
    path: PathLike,
    *,
    device: str = "auto",
    seconds: float | None = None,
    rows: int | None = None,
    restart: bool = False,
    overwrite: bool = False,
    watch: Callable[[int], bool | None] | None = None,
) -> int:
    """Record until a limit is reached, and return the number of rows: lines that hold a digit.

    `watch` gets that number several times a second, and ends the recording by returning True.
    Each line reaches the file as soon as it is finished, so an error loses none.
    """
    check_output(path)
    if not overwrite and Path(path).is_file() and Path(path).stat().st_size:
        raise InputError(f"{path} exists. Choose another name, or pass --overwrite.")
    if device.partition(":")[0] in ("builtin", "ulab", "pico"):
        raise InputError(f"{device} runs no main.py to record. Give a board's port, or auto.")
    with closing(PortLine(device)) as port, closing(_Log(path, rows)) as log:
        try:
            if restart:
                _restart(port, log)
            _listen(port, log, seconds, watch)
        except DeviceError as error:
            kept = f" The {log.rows} rows so far are in {path}." if log.rows else ""
            raise DeviceError(f"{error}{kept}") from error
    if not log.rows:
        raise DeviceError(
            f"{port.name} printed no numbers. Check that its main.py prints readings, and pass "
            "--restart if the board is at its REPL, as it is after a check or a deploy."
        )
    return log.rows


def _restart(port: PortLine, log: "_Log") -> None:
    """Stop the program, and soft-reset from the friendly REPL, which runs main.py again."""
    for keys, answer in ((b"\r\x03\x03\x02", b">>> "), (b"\x04", b"soft reboot\r\n")):
        heard = b""
        for _ in range(5):
            port.write(keys)
            deadline = time.monotonic() + 1
            while answer not in heard and time.monotonic() < deadline:
                heard += port.read(_POLL_SECONDS)
            if answer in heard:
                break
        else:
            raise DeviceError(
                f"{port.name} did not restart. Check that it runs MicroPython, or leave out "
                "--restart and press its reset button."
            )
    log.joining = False
    log.take(heard.partition(answer)[2])


def _listen(
    port: PortLine, log: "_Log", seconds: float | None, watch: Callable[[int], bool | None] | None
) -> None:
    began = time.monotonic()
    while not log.is_full:
        elapsed = time.monotonic() - began
        stopping = (watch and watch(log.rows)) or (seconds is not None and elapsed >= seconds)
        log.take(port.read(0 if stopping else _POLL_SECONDS))
        if stopping:
            return
        if log.crash and not log.is_full:
            raise DeviceError(f"The program on {port.name} stopped: {log.crash}\nCorrect main.py.")


class _Log:
    """Written as it grows, unlike other outputs, since a recording cannot be made again."""

    def __init__(self, path: PathLike, most_rows: int | None) -> None:
        self.rows = 0
        self.joining = True
        self._path, self._most_rows = path, most_rows
        self._descriptor: int | None = None
        self._pending = b""
        self._traceback: list[str] = []
        # The wall clock is read once, so that setting it cannot make time run backwards.
        self._start, self._began = datetime.now(), time.monotonic()
        self._synced = self._began

    @property
    def is_full(self) -> bool:
        return self._most_rows is not None and self.rows >= self._most_rows

    @property
    def crash(self) -> str:
        """The end of a traceback, once the prompt shows that the program did not go on."""
        return "; ".join(self._traceback[-2:]) if self._pending == b">>> " else ""

    def _is_row(self, text: str) -> bool:
        in_traceback = self._traceback and self._traceback[-1].startswith(("Traceback", "File "))
        if text.startswith("Traceback (most recent") or in_traceback:
            self._traceback.append(text.strip())
        elif not text.startswith("MicroPython v") and any(map(str.isdigit, text)):
            self._traceback.clear()
            return True
        return False

    def take(self, data: bytes) -> None:
        elapsed = time.monotonic() - self._began
        if not data and not self._pending and elapsed > _JOINING_SECONDS:
            self.joining = False
        stamp = (self._start + timedelta(seconds=elapsed)).isoformat(" ", "microseconds")
        *finished, self._pending = _LINE_END.split(self._pending + data)
        lines = []
        for text in map(_printable, finished):
            if self.joining and text and not _WHOLE.match(text):
                lines.append(f"# perhaps cut off: {text}\n")
            elif text and not self.is_full:
                lines.append(f"{stamp} -> {text}\n")
                self.rows += self._is_row(text)
            self.joining = False
        if len(self._pending) > _LONGEST_LINE:
            lines.append(self._give_up_line())
            self.joining = True
        self._write("".join(lines))

    def close(self) -> None:
        if self._descriptor is not None:
            try:
                if _printable(self._pending) and not self.is_full:
                    self._write(self._give_up_line())
            finally:
                os.close(self._descriptor)

    def _give_up_line(self) -> str:
        text, self._pending = _printable(self._pending), b""
        return f"# unfinished: {text}\n"

    def _write(self, text: str) -> None:
        data = text.encode()
        try:
            # Opened late, so that a silent board costs no earlier recording.
            if data and self._descriptor is None:
                self._descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
            while data and self._descriptor is not None:
                data = data[os.write(self._descriptor, data) :]
        except OSError as error:
            message = f"Cannot write {self._path}: {error.strerror}. Choose another place."
            raise InputError(message) from error
        if self._descriptor is not None and time.monotonic() - self._synced > _SYNC_SECONDS:
            self._synced = time.monotonic()
            with suppress(OSError):  # a pipe or a terminal
                os.fsync(self._descriptor)


def _printable(line: bytes) -> str:
    return _UNPRINTABLE.sub("", line.decode(errors="replace")).rstrip()
