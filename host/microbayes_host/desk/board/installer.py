# mypy: disable-error-code="attr-defined"
"""Stages packages on the board, and swaps each in so that a power cut leaves a whole one."""

import os
import sys
from binascii import crc32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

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
    return exists(path) and bool(os.stat(path)[0] & _FOLDER)


def blocks(path: str) -> "Iterator[bytes]":
    with open(path, "rb") as file:
        while block := file.read(512):
            yield block


def is_ours(path: str) -> bool:
    size = os.stat(path)[6]
    with open(path, "rb") as file:
        file.seek(max(size - len(SIGNATURE), 0))
        return file.read() == SIGNATURE


def names_under(folder: str, prefix: str = "") -> list:
    found: list = []
    # The listing tells each entry's kind, which spares the flash a search for every file.
    for name, kind, *_ in list(os.ilistdir(folder)) if is_folder(folder) else ():
        if kind & _FOLDER:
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


def remove(path: str) -> None:
    if is_folder(path):
        for name in os.listdir(path):
            remove(path + "/" + name)
        os.rmdir(path)
    elif exists(path):
        os.remove(path)


def create(path: str) -> "Any":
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
        self._file: Any = None

    def tidy(self) -> None:
        """Finish any swap that was cut short, and remove all that is not in use."""
        self.close()
        for name in os.listdir(self.old) if exists(self.old) else ():
            place = self.lib + "/" + name
            if not exists(place) and exists(self.new + "/" + name):
                os.rename(self.new + "/" + name, place)
            if exists(place + ".py") and is_ours(place + ".py"):
                os.remove(place + ".py")
        remove(self.old)
        remove(self.new)

    def rivals(self, name: str) -> list:
        """What would hide the package, or be hidden by it."""
        found = []
        for folder in self.search:
            endings = (".py", ".mpy") if folder == self.lib else ("", ".py", ".mpy")
            found += [folder + "/" + name + ending for ending in endings]
            if folder == self.lib:
                break
        return [path for path in found if exists(path)]

    def begin(self, path: str) -> None:
        self.close()
        self._file = create(self.new + "/" + path)

    def write(self, block: bytes) -> bytes:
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
        self.close()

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
