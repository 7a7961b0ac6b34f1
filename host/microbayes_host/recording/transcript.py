"""The file of a recording: each line that a board prints, behind its time of arrival."""

import os
import re
import time
from contextlib import suppress
from datetime import datetime, timedelta

from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike
from microbayes_host.logs.lines import is_boot_text

# A line that begins this soon after the port opens may have lost its start.
_JOINING_SECONDS = 0.1
_SYNC_SECONDS = 1.0
_LONGEST_LINE = 10_000
_LINE_END = re.compile(rb"[\r\n]+")
_UNPRINTABLE = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f\x85\u2028\u2029]")
# The tail of a row of numbers could pass for a row. The tail of any other line could not.
_WHOLE = re.compile(r"[A-Za-z][^-+]|[$({\[#]")
_PROMPT = ">>> "
_RESET = re.compile(r"rst:0x\w+ \((?!DEEPSLEEP|DSLEEP)|soft reboot")


class Transcript:
    """Written as it grows, unlike other outputs, since a recording cannot be made again."""

    def __init__(self, path: PathLike, most_rows: int | None) -> None:
        self.rows = 0
        self.reset_after = 0  # the rows before the first restart that followed any
        self.first_error = ""  # an exception or a crash, which the program may outlive
        self.garbled = 0  # lines that are not text
        self.joining = True
        self._path, self._most_rows = path, most_rows
        self._descriptor: int | None = None
        self._pending = b""
        self._traceback: list[str] = []
        # The wall clock is read once, so that setting it cannot make time run backwards.
        # On Windows, `monotonic` ticks every 15.6 ms before Python 3.13.
        self._start, self._began = datetime.now(), time.perf_counter()
        self._synced = self._began

    @property
    def is_full(self) -> bool:
        return self._most_rows is not None and self.rows >= self._most_rows

    @property
    def is_at_prompt(self) -> bool:
        return self._pending == _PROMPT.encode()

    @property
    def crash(self) -> str:
        """The end of a traceback, once the prompt shows that the program did not go on."""
        return "; ".join(self._traceback) if self.is_at_prompt else ""

    @property
    def _in_traceback(self) -> bool:
        return bool(self._traceback) and self._traceback[-1].startswith(("Traceback", "File "))

    def _note(self, text: str) -> None:
        if text.startswith("Traceback (most recent") or self._in_traceback:
            self._traceback = [*self._traceback[-1:], text.strip()]
            if not self._in_traceback:
                self.first_error = self.first_error or "; ".join(self._traceback)
        elif text.startswith(("Guru Meditation", "Brownout", "abort()")):
            self.first_error = self.first_error or text
        elif _RESET.search(text):
            self.reset_after = self.reset_after or self.rows
        elif text.count("\ufffd") > max(2, len(text) // 4):
            self.garbled += 1
        elif not is_boot_text(text) and any(map(str.isdigit, text)):
            self._traceback.clear()
            self.rows += 1

    def take(self, data: bytes) -> None:
        elapsed = time.perf_counter() - self._began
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
                self._note(text)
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
                self._descriptor = os.open(
                    self._path,
                    os.O_WRONLY | os.O_CREAT | os.O_TRUNC | getattr(os, "O_BINARY", 0),
                    0o666,
                )
            while data and self._descriptor is not None:
                data = data[os.write(self._descriptor, data) :]
        except OSError as error:
            message = f"Cannot write {self._path}: {error.strerror}. Choose another place."
            raise InputError(message) from error
        if self._descriptor is not None and time.perf_counter() - self._synced > _SYNC_SECONDS:
            self._synced = time.perf_counter()
            with suppress(OSError):  # a pipe or a terminal
                os.fsync(self._descriptor)


def _printable(line: bytes) -> str:
    # A timer that outlives main.py prints its first row behind the prompt.
    return _UNPRINTABLE.sub("", line.decode(errors="replace")).removeprefix(_PROMPT).rstrip()
