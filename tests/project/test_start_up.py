"""A command loads what it needs, and no more."""

import pkgutil
import subprocess
import sys

import pytest

from microbayes_host.cli import COMMANDS, commands
from support.as_a_user import microbayes, write_motion_log

SELDOM_NEEDED = {
    "matplotlib",
    "plotly",
    "scipy.optimize",
    "scipy.stats",
    "pynmea2",
    "tqdm",
    "microbayes_host.tuning",
}
LIST_MODULES_AT_EXIT = """
import atexit, sys
from microbayes_host.cli import main
atexit.register(lambda: print(*sys.modules))
main()
"""


def test_help_shows_every_command_with_its_whole_summary():
    assert set(COMMANDS) == {module.name for module in pkgutil.iter_modules(commands.__path__)}
    shown = " ".join(microbayes("--help").output.split())
    assert all(f"{name} {entry.summary}" in shown for name, entry in COMMANDS.items())


@pytest.mark.parametrize(
    ("line", "unwanted"),
    [
        ("--help", {"numpy", "scipy", "microbayes", "microbayes_host.cli.commands"}),
        ("models", {"numpy", "scipy"}),
        ("inspect log.csv", {"scipy", "microbayes_host.twin"}),
        ("run motion log.csv --set r=1", {"llvmlite", "microbayes_host.compiler"}),
        ("check motion log.csv", {"serial", "rp2040py"}),
    ],
)
def test_what_stays_unloaded(line, unwanted, tmp_path):
    write_motion_log(tmp_path / "log.csv", rows=5)
    command = [sys.executable, "-c", LIST_MODULES_AT_EXIT, *line.split()]
    loaded = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()[-1].split()
    assert "click" in loaded and (unwanted | SELDOM_NEEDED).isdisjoint(loaded)
