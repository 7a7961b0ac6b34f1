"""Copies packages to a board, verifies them and swaps them in: board/installer.py's other end."""

import ast
import time
from importlib.resources import files
from typing import Any
from zlib import crc32

from microbayes_host.deploying.packages import Package
from microbayes_host.devices import BoardError, Device
from microbayes_host.engines.sources import load_sources
from microbayes_host.errors import DeviceError, InputError
from microbayes_host.running import Progress

_BLOCK = 512
# No heartbeat runs in a file system call or a chain of imports. In QEMU, the longest such silence
# lasts as long as 200 lookups in an empty folder.
_LOOKUPS_IN_A_SILENCE = 500
_TIMED_LOOKUPS = 10
_LONGEST_SILENCE_SECONDS = 120
_NO_SPACE = ("OSError: 28", "ENOSPC")

# For each file: its size, its CRC-32, and whether a deploy wrote it.
Survey = dict[str, tuple[int, int, bool]]


class Staging:
    def __init__(self, device: Device, progress: Progress | None) -> None:
        self.device, self._progress = device, progress
        self._sent = self._total = 0
        source = files("microbayes_host.deploying.board").joinpath("installer.py").read_text()
        load_sources(device, {"microbayes_installer.py": source})
        device.execute(
            "from microbayes_installer import Installer, exists, facts, names_under\n"
            "installer = Installer()"
        )
        self._lib = self._evaluate("installer.lib")
        self._allow_for_slow_flash()
        self.call("tidy")

    def call(self, method: str, *arguments: str) -> Any:
        return self._evaluate(f"installer.{method}(*{arguments!r})")

    def survey(self, name: str) -> Survey:
        place = f"{self._lib}/{name}"
        paths = self._evaluate(f"names_under({place!r})")
        return {path: self._evaluate(f"facts({f'{place}/{path}'!r})") for path in paths}

    def stage(self, packages: list[Package]) -> tuple[list[str], tuple[str, ...]]:
        """Copy and verify what differs. Returns those packages' names, and the others' folders."""
        present = {package.name: self.survey(package.name) for package in packages}
        wanted = {p.name: self._contents_after(p, present[p.name]) for p in packages}
        changed = [p for p in packages if wanted[p.name] != present[p.name]]
        self._total = sum(len(content) for p in changed for content in p.files.values())
        for package in changed:
            try:
                self._copy(package, wanted[package.name], present[package.name])
            except BoardError as error:
                raise self._explain_write(error) from error
        unchanged = tuple(f"{self._lib}/{p.name}" for p in packages if p not in changed)
        return [package.name for package in changed], unchanged

    def swap(self, names: list[str]) -> tuple[str, ...]:
        """In order, so that a filter never arrives ahead of the library that it needs."""
        for name in names:
            self.call("swap", name)
        self.call("tidy")
        return tuple(f"{self._lib}/{name}" for name in names)

    def _allow_for_slow_flash(self) -> None:
        began = time.monotonic()
        self._evaluate(f"[exists(installer.new) for _ in range({_TIMED_LOOKUPS})]")
        lookup = (time.monotonic() - began) / _TIMED_LOOKUPS
        self.device.allow_silence(min(_LOOKUPS_IN_A_SILENCE * lookup, _LONGEST_SILENCE_SECONDS))

    def _contents_after(self, package: Package, present: Survey) -> Survey:
        """The package's files, and any that the user keeps in its folder."""
        modules = {path.rpartition(".")[0] for path in package.files}
        theirs = {path: facts for path, facts in present.items() if not facts[2]}
        alike = [
            p for p in theirs if p.endswith((".py", ".mpy")) and p.rpartition(".")[0] in modules
        ]
        # In the library's folders, these are the library as mip installed it.
        rivals = [] if package.is_library else [f"{self._lib}/{package.name}/{p}" for p in alike]
        if rivals := rivals + self.call("rivals", package.name):
            raise InputError(
                f"The board has {rivals[0]}, which `import {package.name}` could find instead. "
                f"Nothing was changed. Rename it, or remove it with `mpremote rm -r :{rivals[0]}`."
            )
        ours = {path: (len(data), crc32(data), True) for path, data in package.files.items()}
        return {path: facts for path, facts in theirs.items() if path not in alike} | ours

    def _copy(self, package: Package, wanted: Survey, present: Survey) -> None:
        for name, facts in wanted.items():
            path, content = f"{package.name}/{name}", package.files.get(name, b"")
            if present.get(name) == facts:
                self.call("copy", path)
                self._advance(len(content))
            else:
                self._send(path, content)
            # Read back at once: littlefs finds its newest file far sooner than an older one.
            if self.call("finish", path) != facts:
                raise DeviceError(
                    f"{path} read back differently from what was written. "
                    "Nothing was replaced. Deploy again; if it recurs, the flash is failing."
                )

    def _send(self, path: str, content: bytes) -> None:
        self.call("begin", path)
        blocks = [content[start : start + _BLOCK] for start in range(0, len(content), _BLOCK)]
        for block, _ in zip(blocks, self.device.stream("installer.write", blocks), strict=True):
            self._advance(len(block))

    def _advance(self, size: int) -> None:
        self._sent += size
        if self._progress:
            self._progress(self._sent, self._total)

    def _explain_write(self, error: BoardError) -> DeviceError:
        if not any(sign in error.traceback for sign in _NO_SPACE):
            return error
        return DeviceError(
            f"The board's flash is full, and the new copy needs {self._total // 1000 + 1} KB "
            "beside the old one. Nothing was replaced. Remove some files, then deploy again."
        )

    def _evaluate(self, expression: str) -> Any:
        # The last line, since a model may print as it is imported.
        printed = self.device.execute(f"print('\\n' + repr(({expression})))")
        return ast.literal_eval(printed.splitlines()[-1])
