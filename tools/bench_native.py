"""Measures the errors of the RP2040's own `math` routines: `python tools/bench_native.py`."""

import sys
from importlib import import_module
from pathlib import Path

_ARGUMENTS = 1_000_000


def main() -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
    floats = import_module("support.rp2040_floats")
    print("| Routine | Largest error, in units of the last place | unless it is under |")
    print("|---|---|---|")
    for op in ("sin", "cos", "exp", "log", "sqrt", "floor"):
        worst = floats.worst_error(op, floats.arguments(op, _ARGUMENTS))
        absolute = floats.ABSOLUTE_BOUNDS.get(op)
        print(f"| `{op}` | {worst:.2f} | {absolute or ''} |")


if __name__ == "__main__":
    main()
