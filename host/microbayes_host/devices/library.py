"""The files that a device may import from the host."""

import struct
from collections.abc import Mapping

MOUNT = "/.microbayes"


class Library:
    def __init__(self) -> None:
        self._files: dict[str, bytes] = {}

    def add(self, files: Mapping[str, bytes]) -> list[str]:
        """Take in files, and return the modules whose earlier import is now out of date."""
        packages = self._packages()
        replaced = set()
        for path, content in files.items():
            if self._files.get(path) == content:
                continue
            stem, _, suffix = path.rpartition(".")
            if suffix in ("py", "mpy"):
                # An earlier .py would hide a later .mpy.
                self._files.pop(f"{stem}.py", None)
                self._files.pop(f"{stem}.mpy", None)
                replaced.add(stem.removesuffix("/__init__"))
            self._files[path] = bytes(content)
        replaced |= self._packages() - packages
        return sorted(name.replace("/", ".") for name in replaced)

    def index(self) -> str:
        return "".join(f"\n/{path}" for path in self._files) + "\n"

    def read(self, request: bytes) -> bytes:
        """The block that a READ frame asks for."""
        offset, size = struct.unpack_from("<IH", request)
        content = self._files.get(request[6:].decode().removeprefix("/"), b"")
        return content[offset : offset + size]

    def _packages(self) -> set[str]:
        return {path.rpartition("/")[0] for path in self._files if "/" in path}
