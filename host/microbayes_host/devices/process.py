"""A child process as an exact line."""

import os
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from microbayes_host.devices.failures import excerpt
from microbayes_host.devices.frames import STARTED
from microbayes_host.devices.line import AGENT_MODULES, AGENT_PACKAGE, INPUT_ROOM, board_source
from microbayes_host.errors import DeviceError

_START_SECONDS = 60
_F_SETSIG = 10  # Linux's; not in every Python's fcntl


@contextmanager
def tied_process(
    command: Sequence[str],
    folder: str | Path | None = None,
    environment: Mapping[str, str] | None = None,
    errors: IO[bytes] | int = subprocess.STDOUT,
    buffer_size: int = -1,
) -> Iterator["subprocess.Popen[bytes]"]:
    """A process on two pipes that ends with the block, and on Linux when this program is killed.

    The caller closes its `stdout`.
    """
    with ExitStack() as cleanup:
        lifeline = os.pipe() if sys.platform == "linux" else ()
        for end in lifeline:
            cleanup.callback(os.close, end)
        process = subprocess.Popen(
            command,
            buffer_size,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            cwd=folder,
            env={**os.environ, **(environment or {})},
            pass_fds=lifeline[:1],
            start_new_session=True,  # the user's Ctrl-C is for the host to act on
        )
        cleanup.callback(_end, process)
        if lifeline:
            _signal_on_close(lifeline[0], process.pid)
        yield process


class Child:
    """A process that ends with this object, or with this program."""

    def __init__(
        self,
        name: str,
        command: Sequence[str],
        folder: str | None = None,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        self._name = name
        self._chunks: queue.Queue[bytes] = queue.Queue()
        cleanup = ExitStack()
        self.close = weakref.finalize(self, cleanup.close)
        self._errors = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        try:
            process = tied_process(command, folder, environment, self._errors)
            self._process = cleanup.enter_context(process)
        except OSError as error:
            self.close()
            raise DeviceError(f"Cannot start {name}: {error}. Reinstall microbayes.") from error
        arguments = (self._process.stdout, self._chunks)
        threading.Thread(target=_collect, args=arguments, daemon=True).start()

    def read(self, timeout: float) -> bytes:
        try:
            data = self._chunks.get(timeout=timeout)
        except queue.Empty:
            return b""
        if not data:
            self._chunks.put(b"")
            raise self._explain_exit()
        return data

    def write(self, data: bytes) -> None:
        assert self._process.stdin
        # If the process has ended, `read` says why, after the last of its output.
        with suppress(OSError):
            self._process.stdin.write(data)
            self._process.stdin.flush()

    def _explain_exit(self) -> DeviceError:
        status = self._process.wait()
        self._errors.seek(0)
        last_words = self._errors.read().strip().rpartition(b"\n")[2]
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        return DeviceError(
            f"{self._name} stopped ({excerpt(last_words) if last_words else cause}). "
            "Run again; if it recurs, try another --engine or --device."
        )


def _collect(output: IO[bytes], chunks: "queue.Queue[bytes]") -> None:
    with output:
        while data := os.read(output.fileno(), 65536):
            chunks.put(data)
    chunks.put(b"")


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.wait()
    assert process.stdin
    with suppress(OSError):
        process.stdin.close()


def _signal_on_close(read_end: int, pid: int) -> None:
    """Have Linux end the child and its own children when the pipe closes, as on SIGKILL."""
    import fcntl

    fcntl.fcntl(read_end, fcntl.F_SETOWN, -pid)  # its process group
    fcntl.fcntl(read_end, _F_SETSIG, signal.SIGKILL)  # a child may catch the default, SIGIO
    fcntl.fcntl(read_end, fcntl.F_SETFL, os.O_ASYNC)


class ChildLine:
    """The line to a child process, which a subclass's `start` provides."""

    exact = True
    input_room = INPUT_ROOM
    _child: Child | None = None

    def read(self, timeout: float) -> bytes:
        assert self._child
        return self._child.read(timeout)

    def write(self, data: bytes) -> None:
        assert self._child
        self._child.write(data)

    def close(self) -> None:
        if self._child:
            self._child.close()


class InterpreterLine(ChildLine):
    """An interpreter on the host. Its command takes the seed, and runs in a scratch folder."""

    step_limit = 60.0

    def __init__(self, name: str, command: Sequence[str]) -> None:
        self.name = name
        self._command = command
        self._folder = tempfile.TemporaryDirectory(prefix="microbayes-", ignore_cleanup_errors=True)

    def start(self, seed: int) -> None:
        if self._child:
            self._child.close()
        package = Path(self._folder.name, AGENT_PACKAGE)
        package.mkdir(exist_ok=True)
        for module in AGENT_MODULES:
            (package / f"{module}.py").write_text(board_source(f"{module}.py"), encoding="utf-8")
        command = [*self._command, str(seed)]
        self._child = Child(self.name, command, self._folder.name, {"MICROPYPATH": ".frozen"})
        output = b""
        deadline = time.monotonic() + _START_SECONDS
        while not output.endswith(STARTED):
            if time.monotonic() > deadline:
                raise DeviceError(f"{self.name} did not start. Try another --device.")
            output += self.read(0.25)
        shutil.rmtree(package)

    def close(self) -> None:
        super().close()
        self._folder.cleanup()
