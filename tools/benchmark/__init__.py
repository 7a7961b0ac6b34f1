"""Every measured figure of the manual: `python -m tools.benchmark --help`."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
# The emulated boards and the CPU emulators are those of the tests.
sys.path.append(str(ROOT / "tests"))
