"""Runs code on MicroPython interpreters: on this computer, emulated, or at the end of a cable."""

from microbayes_host.devices.device import Device
from microbayes_host.devices.failures import BoardError
from microbayes_host.devices.info import DeviceInfo
from microbayes_host.devices.line import Line

__all__ = ["BoardError", "Device", "DeviceInfo", "open_device"]


def open_device(spec: str | None = None) -> Device:
    """Open a device in a fresh state. Close it, or use it in a `with` block.

    `spec` is "builtin" (the default), "ulab", "pico", "pico:FIRMWARE.uf2", "auto", or any port
    or URL that mpremote takes.
    """
    return Device(_open_line(spec or "builtin"))


def _open_line(spec: str) -> Line:
    # Each kind is imported on demand, since their libraries are slow to load.
    if spec == "builtin":
        from microbayes_host.devices.builtin import builtin_line, find_micropython

        if micropython := find_micropython():
            return builtin_line(micropython)
    if spec in ("builtin", "ulab"):
        from microbayes_host.devices.wasm import ulab_line

        return ulab_line()
    kind, _, firmware = spec.partition(":")
    if kind == "pico":
        from microbayes_host.devices.pico import PicoLine, find_firmware

        return PicoLine(find_firmware(firmware))
    from microbayes_host.devices.port import PortLine

    return PortLine(spec)
