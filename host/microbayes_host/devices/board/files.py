# mypy: disable-error-code="attr-defined"
"""Lets the board import files that stay on the host."""

import gc
import io

from micropython import const

from .channel import Channel

_BLOCK_SIZE = const(2048)


class HostFile(io.IOBase):
    """Reads a file from the host a block at a time, so that no module is ever held twice."""

    def __init__(self, channel: Channel, path: str) -> None:
        self.channel = channel
        self.path = path
        self.offset = 0
        self.block = io.BytesIO()

    def readinto(self, buffer: bytearray) -> int:
        count = self.block.readinto(buffer)
        while count < len(buffer) and self.offset >= 0:
            # Or what a module keeps would lie scattered among spent blocks, and split the heap.
            gc.collect()
            data = self.channel.fetch(self.path, self.offset, _BLOCK_SIZE)
            self.offset = self.offset + _BLOCK_SIZE if len(data) == _BLOCK_SIZE else -1
            self.block = io.BytesIO(data)
            count += self.block.readinto(memoryview(buffer)[count:])
        return count

    def seek(self, offset: int) -> None:  # type: ignore[override]
        self.offset = offset
        self.block = io.BytesIO()

    def ioctl(self, request: int, _argument: int) -> int:
        return 255 if request == 11 else 0  # 11 asks for the size of the reader's buffer


class HostFolder:
    """A file system with just enough in it for `import`."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.index = ""  # each path, between newlines

    def mount(self, *_options: object) -> None:
        pass

    umount = mount

    def ilistdir(self, _path: str) -> object:
        return iter(())

    def stat(self, path: str) -> tuple:
        for ending, mode in (("\n", 0x8000), ("/", 0x4000)):
            if "\n" + path.rstrip("/") + ending in self.index:
                return (mode,) + (0,) * 9
        raise OSError(2)

    def open(self, path: str, _mode: str) -> HostFile:
        self.stat(path)
        return HostFile(self.channel, path)
