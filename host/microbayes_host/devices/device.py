"""A MicroPython interpreter that the host can run code on and stream records through."""

import secrets
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping

from microbayes_host.devices.batches import Batcher, ReplySplitter
from microbayes_host.devices.failures import BoardError
from microbayes_host.devices.frames import Frame, ToBoard, ToHost
from microbayes_host.devices.info import DeviceInfo, parse_info
from microbayes_host.devices.library import MOUNT, Library
from microbayes_host.devices.line import AGENT_PACKAGE, Line, board_source
from microbayes_host.devices.link import Link, patience
from microbayes_host.errors import DeviceError

_BATCHES_AHEAD = 4
_BEAT_MS = 250
_SPIN_MS = 20


class Device:
    """Made by `open_device`. Use it from one thread at a time."""

    info: DeviceInfo

    def __init__(self, line: Line) -> None:
        self._line = line
        self._closed = False
        self._stream: object = None
        try:
            self.reset()
            self.info = parse_info(line.name, self._control(board_source("describe.py")))
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> "Device":
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def close(self) -> None:
        """End an interpreter that was started here, or leave a board at its REPL."""
        if not self._closed:
            self._closed = True
            self._stream = None
            self._line.close()

    def reset(self) -> None:
        """Soft-reset the interpreter. The namespace and the loaded files are forgotten."""
        self._require_open()
        self._in_step = False  # with the agent; lost when an exchange is cut short
        self._library = Library()
        self._arrived: deque[Frame | bytes] = deque()
        self._unanswered = 0
        self._stream = None
        seed = secrets.randbits(30)
        self._line.start(seed)
        self._link = Link(self._line, seed)
        self._in_step = True
        if not self._line.exact:
            self._start_heartbeat()

    def load(self, files: Mapping[str, bytes]) -> None:
        """Make files importable, ahead of the board's own.

        They stay on the host, and each crosses the link when it is imported. A module whose file
        is new or changed is dropped from `sys.modules`, so that the next import reads it.
        """
        replaced = self._library.add(files)
        self._control(f"agent.offer_files({self._library.index()!r},{replaced!r})")

    def execute(self, source: str, timeout: float | None = None) -> str:
        """Run `source` in a namespace that lasts until `reset`, and return what it printed.

        Raises BoardError for an exception on the board. After a time-out, call `reset`.
        """
        return self._ask(ToBoard.EXECUTE, source, timeout)

    def stream(self, handler: str, records: Iterable[bytes]) -> Iterator[bytes]:
        """Pass each record, once and in order, to the callable that `handler` evaluates to.

        Yields its replies. The board runs a few batches ahead of the replies, so it may have
        handled more records than were yielded. Any other call on the device ends the stream.
        """
        self._control(f"agent.handler=eval({handler!r},agent.namespace)")
        self._stream = this_stream = object()
        batcher, splitter = Batcher(records, self._link.payload_size), ReplySplitter()
        while True:
            while self._unanswered < _BATCHES_AHEAD and (batch := batcher.next_batch()):
                self._request(ToBoard.RECORDS, batch)
            if not self._unanswered:
                break
            for data in self._answer(self._line.step_limit, with_text=False):
                for reply in splitter.feed(data):
                    yield reply
                    if self._stream is not this_stream:
                        raise RuntimeError("The stream was ended by another call on the device.")
            batcher.note_finished()
        if batcher.error:
            raise batcher.error

    def allow_silence(self, seconds: float) -> None:
        """Until `reset`, wait that much longer before a silent board counts as gone."""
        self._link.patience = patience() + seconds

    def _start_heartbeat(self) -> None:
        # An emulated board's clock runs slow, so its period is scaled to the host's.
        began = time.monotonic()
        self._control(f"agent.channel.spin({_SPIN_MS})")
        period = max(round(_BEAT_MS * _SPIN_MS / 1000 / (time.monotonic() - began)), 10)
        start = f"agent.write(b'y'*agent.channel.start_heartbeat({period}))"
        self._link.works_silently = not self._control(start)

    def _control(self, source: str) -> str:
        return self._ask(ToBoard.CONTROL, source, self._line.step_limit)

    def _ask(self, kind: ToBoard, source: str, timeout: float | None) -> str:
        self._require_open()
        if not self._in_step:
            raise DeviceError(f"The link to {self._line.name} was lost. Reset or reopen it.")
        self._end_stream()
        self._request(kind, source.encode())
        output = b"".join(self._answer(timeout, with_text=kind == ToBoard.EXECUTE))
        return _to_text(output)

    def _require_open(self) -> None:
        if self._closed:
            raise DeviceError(f"{self._line.name} is closed. Open it again.")

    def _end_stream(self) -> None:
        """Let the board finish the batches of a stream that was left early."""
        self._stream = None
        while self._unanswered:
            item = self._next_item(time.monotonic(), self._line.step_limit)
            if isinstance(item, Frame) and item.kind == ToHost.DONE:
                self._unanswered -= 1

    def _request(self, kind: ToBoard, message: bytes) -> None:
        self._link.send(kind, message)
        self._unanswered += 1

    def _answer(self, timeout: float | None, with_text: bool) -> Iterator[bytes]:
        """The output of the oldest request, as it comes. Time spent by the caller is free."""
        report: bytes | None = None
        began = time.monotonic()
        while True:
            item = self._next_item(began, timeout)
            if isinstance(item, bytes):
                if with_text:
                    yield item
                continue
            self._unanswered -= item.kind == ToHost.DONE
            if report is not None:
                report += item.payload
            else:
                paused = time.monotonic()
                yield item.payload
                began += time.monotonic() - paused
            if item.kind == ToHost.FAILED:
                report = b""
            elif item.kind == ToHost.DONE:
                break
        if report is not None:
            kind, _, traceback = _to_text(report).partition("\n")
            raise BoardError(kind, _without_agent(traceback))

    def _next_item(self, began: float, timeout: float | None) -> Frame | bytes:
        self._in_step = False
        while not self._arrived:
            for item in self._link.receive():
                if isinstance(item, Frame) and item.kind == ToHost.READ:
                    self._link.send(ToBoard.BLOCK, self._library.read(item.payload))
                else:
                    self._arrived.append(item)
            finishing = any(isinstance(i, Frame) and i.kind == ToHost.DONE for i in self._arrived)
            if timeout is not None and time.monotonic() - began > timeout and not finishing:
                raise DeviceError(
                    f"The code on {self._line.name} did not finish within {timeout:g} s. "
                    "Look for an endless loop in the model, or use fewer particles."
                )
        self._in_step = True
        return self._arrived.popleft()


def _to_text(output: bytes) -> str:
    return output.decode(errors="replace").replace("\r\n", "\n")


def _without_agent(traceback: str) -> str:
    lines = traceback.replace(f"{MOUNT}/", "").splitlines(keepends=True)
    return "".join(line for line in lines if f"{AGENT_PACKAGE}/" not in line)
