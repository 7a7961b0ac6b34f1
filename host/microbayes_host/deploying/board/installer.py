# mypy: disable-error-code="attr-defined"
"""Stages packages on the board, and swaps each in so that a power cut leaves a whole one."""

import os
import sys
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import BinaryIO

_FOLDER = 0x4000
# Ends every file that a deploy writes. MicroPython stops reading a .mpy file before it.
SIGNATURE = b"\n# microbayes deploy\n"

# A folder hides NAME.py. So this runs only if the power failed between a swap's two renames.
_STAND_IN = """import os, sys
os.rename(%r, %r)
del sys.modules[__name__]
globals().update(__import__(__name__).__dict__)"""


def exists(path: str) -> bool:
    try:
        os.stat(path)
        return True
    except OSError:
        return False


def is_folder(path: str) -> bool:
    try:
        return bool(os.stat(path)[0] & _FOLDER)
    except OSError:
        return False


def blocks(path: str) -> "Iterator[bytes]":
    with open(path, "rb") as file:
        while block := file.read(512):
            yield block


def entries(folder: str) -> list:
    """Each name, and whether it is a folder's."""
    # Entry by entry: the heartbeat cannot run during one long call such as os.listdir.
    return [(e[0], e[1] & _FOLDER) for e in os.ilistdir(folder)] if is_folder(folder) else []


def names_under(folder: str, prefix: str = "") -> list:
    found: list = []
    for name, is_inner_folder in entries(folder):
        if is_inner_folder:
            found += names_under(folder + "/" + name, prefix + name + "/")
        else:
            found.append(prefix + name)
    return found


def facts(path: str) -> tuple:
    """A file's size, its CRC-32, and whether a deploy wrote it."""
    size, total, tail = 0, 0, b""
    for block in blocks(path):
        size, total, tail = (
            size + len(block),
            crc32(block, total),
            (tail + block)[-len(SIGNATURE) :],
        )
    return size, total, tail == SIGNATURE


def remove_folder(folder: str) -> None:
    for name, is_inner_folder in entries(folder):
        (remove_folder if is_inner_folder else os.remove)(folder + "/" + name)
    if exists(folder):
        os.rmdir(folder)


def create(path: str) -> "BinaryIO":
    try:
        return open(path, "wb")
    except OSError:
        parts = path.split("/")
    for end in range(2, len(parts)):
        if not exists("/".join(parts[:end])):
            os.mkdir("/".join(parts[:end]))
    return open(path, "wb")


class Installer:
    def __init__(self) -> None:
        here = os.getcwd().rstrip("/")
        # The link's own folders and frozen modules are not on the file system.
        self.search = [p or here for p in sys.path if not p.startswith((".", "/.", "/rom"))]
        self.lib = ([p for p in self.search if p.endswith("/lib")] + [here])[0]
        self.new = self.lib + "/.microbayes-new"
        self.old = self.lib + "/.microbayes-old"
        self._file: BinaryIO | None = None

    def tidy(self) -> None:
        """Finish any swap that was cut short, and remove all that is not in use."""
        self.close()
        for name, _ in entries(self.old):
            place = self.lib + "/" + name
            if not exists(place) and exists(self.new + "/" + name):
                os.rename(self.new + "/" + name, place)
            if exists(place + ".py") and facts(place + ".py")[2]:
                os.remove(place + ".py")
        remove_folder(self.old)
        remove_folder(self.new)

    def rivals(self, name: str) -> list:
        """What would hide the package, or be hidden by it."""
        found = []
        for folder in self.search:
            endings = (".py", ".mpy") if folder == self.lib else ("", ".py", ".mpy")
            found += [folder + "/" + name + ending for ending in endings]
            if folder == self.lib:
                break
        return [path for path in found if exists(path)]

    def has_module(self, path: str) -> bool:
        return any(exists(self.lib + "/" + path + ending) for ending in (".mpy", ".py"))

    def begin(self, path: str) -> None:
        self._file = create(self.new + "/" + path)

    def write(self, block: bytes) -> bytes:
        assert self._file
        self._file.write(block)
        return b""

    def close(self) -> None:
        file, self._file = self._file, None
        if file:
            file.close()

    def copy(self, path: str) -> None:
        """Stage a file that is on the board already."""
        self.begin(path)
        for block in blocks(self.lib + "/" + path):
            self.write(block)

    def finish(self, path: str) -> tuple:
        """Close the staged file, and read it back."""
        self.close()
        return facts(self.new + "/" + path)

    def rehearse(self, source: str) -> None:
        """Run code that finds the staged packages first."""
        sys.path.insert(0, self.new)
        try:
            exec(source, {})
        finally:
            sys.path.remove(self.new)

    def swap(self, name: str) -> None:
        staged, place = self.new + "/" + name, self.lib + "/" + name
        if exists(place):
            with create(self.old + "/stand-in") as file:
                file.write((_STAND_IN % (staged, place)).encode() + SIGNATURE)
            # Made first, since `tidy` learns of the stand-in from it.
            os.mkdir(self.old + "/" + name)
            os.rename(self.old + "/stand-in", place + ".py")
            os.rename(place, self.old + "/" + name + "/earlier")
        os.rename(staged, place)
