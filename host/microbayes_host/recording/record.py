"""`microbayes record`: save what a running board prints, each line with its time of arrival."""

import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from microbayes_host.devices.port import PortLine
from microbayes_host.errors import DeviceError, InputError
from microbayes_host.files.output import PathLike, check_output
from microbayes_host.recording.transcript import Transcript

_POLL_SECONDS = 0.05
_FIRST_ROW_SECONDS = 3
_LEAST_SILENCE_SECONDS = 5
_GARBLED_AT_BOOT = 3  # lines


def record(
    path: PathLike,
    *,
    device: str = "auto",
    seconds: float | None = None,
    rows: int | None = None,
    restart: bool = False,
    overwrite: bool = False,
    watch: Callable[[int], bool | None] | None = None,
    notify: Callable[[str], None] = lambda note: None,
) -> int:
    """Record until a limit is reached, and return the number of rows: lines that hold a digit.

    `watch` gets that number several times a second, and ends the recording by returning True.
    `notify` gets a note if the board restarts or prints an error, or the rows stop.
    Each line reaches the file as soon as it is finished, so an error loses none.
    """
    check_output(path)
    if not overwrite and Path(path).is_file() and Path(path).stat().st_size:
        raise InputError(f"{path} exists. Choose another name, or pass --overwrite.")
    if device.partition(":")[0] in ("builtin", "ulab", "pico"):
        raise InputError(f"{device} runs no main.py to record. Give a board's port, or auto.")
    with closing(PortLine(device)) as port, closing(Transcript(path, rows)) as log:
        try:
            if restart:
                _restart(port, log)
            _listen(port, log, seconds, watch, _Remarks(log, restart, notify))
        except DeviceError as error:
            kept = f" The {log.rows} rows so far are in {path}." if log.rows else ""
            raise DeviceError(f"{error}{kept}") from error
    if not log.rows:
        at_repl = (
            ", and pass --restart if the board is at its REPL, as it is after a check or a deploy"
        )
        raise DeviceError(
            f"{port.name} printed no numbers. Check that it has a main.py that prints readings"
            f"{'' if restart else at_repl}."
        )
    return log.rows


def _restart(port: PortLine, log: Transcript) -> None:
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
    port: PortLine,
    log: Transcript,
    seconds: float | None,
    watch: Callable[[int], bool | None] | None,
    remarks: "_Remarks",
) -> None:
    began = time.monotonic()
    while not log.is_full:
        elapsed = time.monotonic() - began
        stopping = (watch and watch(log.rows)) or (seconds is not None and elapsed >= seconds)
        log.take(port.read(0 if stopping else _POLL_SECONDS))
        remarks.update()
        if stopping:
            return
        if log.crash and not log.is_full:
            raise DeviceError(f"The program on {port.name} stopped: {log.crash}\nCorrect main.py.")


class _Remarks:
    """Says why no rows come. None ends the recording: a timer may print, or a board may wake."""

    def __init__(self, log: Transcript, restart: bool, notify: Callable[[str], None]) -> None:
        self._log, self._restart, self._notify = log, restart, notify
        self._rows = 0
        self._last_row = time.monotonic()
        self._limit: float = _FIRST_ROW_SECONDS
        self._told_of_silence = False
        self._said: set[str] = set()

    def update(self) -> None:
        log, silence = self._log, time.monotonic() - self._last_row
        if log.first_error and not log.crash:
            self._say_once(f"The board printed an error: {log.first_error}")
        if log.garbled > _GARBLED_AT_BOOT:
            self._say_once(
                "Some of what arrives is not text. Check the port and the cable, and that the "
                "board prints at 115200 baud."
            )
        if log.reset_after:
            self._say_once(
                f"The board restarted after {log.reset_after} rows. If main.py does not mean "
                "to, look for a weak supply or a watchdog."
            )
        if log.rows > self._rows:
            self._limit = max(self._limit, _LEAST_SILENCE_SECONDS, 3 * silence)
            self._rows, self._last_row = log.rows, time.monotonic()
            self._told_of_silence = False
        elif silence > self._limit and not self._told_of_silence:
            self._told_of_silence = True
            self._notify(self._explain(silence))

    def _say_once(self, note: str) -> None:
        if note not in self._said:
            self._said.add(note)
            self._notify(note)

    def _explain(self, silence: float) -> str:
        if self._log.is_at_prompt:
            return f"main.py has ended, after {self._rows} rows. Ctrl-C ends the recording."
        if self._rows:
            return f"No row for {silence:.0f} s. Check main.py and the wiring, or end with Ctrl-C."
        if self._restart:
            return "No row yet. Check that main.py prints readings."
        return "No row yet. Reset the board, or record with --restart."
