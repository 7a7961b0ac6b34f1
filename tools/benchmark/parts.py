"""What the parts share: the paths that were given, and how they print."""

from dataclasses import dataclass, field
from pathlib import Path

PEERS = ("TinyEKF", "KFCore", "VQF", "Fusion")


@dataclass(frozen=True)
class Setup:
    firmware: Path | None
    ulab_firmware: Path | None
    peers: Path | None
    data: Path
    engines: tuple[str, ...]
    misses: list[str] = field(default_factory=list)  # the targets that parts have missed

    def chosen(self, contenders: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in contenders if not self.engines or name in self.engines)

    def with_peers(self, contenders: tuple[str, ...]) -> tuple[str, ...]:
        """Those that are chosen, but for the C peers if no folder of them was given."""
        absent = [name for name in self.chosen(contenders) if name in PEERS and not self.peers]
        for name in absent:
            skip(name, "no --peers was given")
        return tuple(name for name in self.chosen(contenders) if name not in absent)


def skip(what: str, reason: str) -> None:
    print(f"Skipping {what}: {reason}.", flush=True)


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|---|" + "--:|" * (len(names) - 1))


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
