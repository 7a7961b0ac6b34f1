"""A board on a serial port or at a URL. This is the only module that knows mpremote."""

import errno
import os
import re
import select
import socket
import time
from contextlib import suppress

import serial
from mpremote.transport import TransportError
from mpremote.transport_serial import SerialTransport
from serial.tools import list_ports

from microbayes_host.devices.line import INPUT_ROOM
from microbayes_host.devices.link import patience
from microbayes_host.devices.repl import RawRepl
from microbayes_host.errors import DeviceError, InputError

_SHORTCUTS = {"a": "/dev/ttyACM", "u": "/dev/ttyUSB", "c": "COM"}


class PortLine:
    exact = False
    input_room = INPUT_ROOM
    step_limit = 120.0

    def __init__(self, spec: str) -> None:
        self._repl = RawRepl(self, patience())
        self.name, self._transport = _connect(spec)
        self._port = self._transport.serial
        self._port.write_timeout = None if "rfc2217" in self.name else patience()
        self._socket = getattr(self._port, "_socket", None)
        if self._socket:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            self._descriptor: int | None = self._port.fileno()
        except OSError:
            self._descriptor = None

    def start(self, seed: int) -> None:
        try:
            self._repl.start_agent(seed)
        except DeviceError as error:
            if self._repl.found or not isinstance(error.__cause__, OSError):
                raise
            doubt = "No MicroPython had answered, so check too that it is the board's port."
            raise DeviceError(f"{error} {doubt}") from error

    def read(self, timeout: float) -> bytes:
        try:
            return self._read(timeout)
        except OSError as error:
            raise self._explain_loss(error) from error

    def _read(self, timeout: float) -> bytes:
        if self._descriptor is not None:
            select.select([self._descriptor], [], [], timeout)
            return bytes(self._port.read(4096))
        deadline = time.monotonic() + timeout
        while not self._port.in_waiting and time.monotonic() < deadline:
            time.sleep(0.001)
        # A socket says only whether anything waits.
        return bytes(self._port.read(4096))

    def write(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise self._explain_loss(error) from error

    def close(self) -> None:
        try:
            if self._repl.found:
                with suppress(DeviceError):
                    self._repl.leave()
        finally:
            with suppress(OSError):
                self._transport.close()
            with suppress(OSError):
                self._port.close()  # mpremote gives up before this if the port has gone
            if self._socket:
                self._socket.close()  # and pyserial before this

    def _explain_loss(self, error: OSError) -> DeviceError:
        return DeviceError(
            f"The connection to {self.name} was lost ({error}). The cable was pulled, the board "
            "was reset, or another program took the port. Reconnect it and run again."
        )


def _connect(spec: str) -> tuple[str, SerialTransport]:
    failures = []
    for name in _candidates(spec):
        try:
            return name, SerialTransport(name, timeout=0)
        except TransportError:
            failures.append(name)
        except (ValueError, TypeError) as error:
            raise InputError(
                f"{name} is not a port's URL. Write it like socket://HOST:PORT. {_choices()}"
            ) from error
    raise _explain_refusal(failures[0])


def _candidates(spec: str) -> list[str]:
    """The ports that a spec may mean, by mpremote's rules."""
    if spec == "auto" or spec.startswith("id:"):
        ports = _usb_ports()
        names = [name for name, number in ports.items() if spec in ("auto", f"id:{number}")]
        if not names:
            raise DeviceError(
                f"No board was found for {spec}. Plug it in with a USB cable that carries data. "
                + _choices()
            )
        return names
    if shortcut := re.fullmatch(r"([auc])(\d+)", spec):
        return [_SHORTCUTS[shortcut[1]] + shortcut[2]]
    return [spec.removeprefix("port:")]


def _usb_ports() -> dict[str, str | None]:
    """The serial number of each USB serial port."""
    ports = sorted(list_ports.comports())
    return {port.device: port.serial_number for port in ports if port.vid is not None}


def _choices() -> str:
    ports = ", ".join(_usb_ports()) or "none is plugged in"
    return f"A device is builtin, ulab, pico, auto, a URL, or a serial port ({ports})."


def _explain_refusal(name: str) -> DeviceError:
    """mpremote drops the reason why a port will not open, so ask the port once more."""
    try:
        serial.serial_for_url(name, exclusive=True).close()
        code, reason = errno.EBUSY, ""
    except OSError as error:
        cause = error.__context__ if isinstance(error.__context__, OSError) else error
        code, reason = error.errno or cause.errno or 0, cause.strerror or str(cause)
    if code == errno.ENOENT or "FileNotFoundError" in reason:
        is_address = re.fullmatch(r"[\w.-]+:\d+", name)
        cure = (
            f"Write an address as socket://{name}" if is_address else "Check the name and the cable"
        )
        return DeviceError(f"There is no port {name}. {cure}. {_choices()}")
    # Windows reports a port in use as forbidden.
    if code in (errno.EBUSY, errno.EAGAIN) or (os.name == "nt" and "PermissionError" in reason):
        return DeviceError(
            f"{name} is busy. Close the program that holds it (Thonny, mpremote, a serial "
            "monitor), then run again."
        )
    if code in (errno.EACCES, errno.EPERM):
        return DeviceError(
            f"You have no permission to use {name}. Join the group that owns it (often: sudo "
            "usermod -aG dialout $USER), then log in again."
        )
    if "://" in name:
        return DeviceError(f"Cannot reach {name}: {reason}. Check the address, and that it is up.")
    return DeviceError(f"Cannot open {name} as a serial port: {reason}. {_choices()}")
