"""The benchmark's parts run, or say why not. Their figures are no concern of the tests."""

import os
import subprocess
import sys

from support.as_a_user import ROOT


def benchmark(line):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("MICROBAYES_")}
    command = [sys.executable, "-m", "tools.benchmark", *line.split()]
    return subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)


def test_what_lacks_a_path_is_skipped_with_the_reason():
    done = benchmark("--data absent kalman ram esp32 statistics --section robot")
    assert done.returncode == 0, done.stderr
    for reason in ("native: no --firmware", "ram: no --firmware", "MICROBAYES_QEMU", "--data"):
        assert reason in done.stdout


def test_a_baseline_must_be_a_checkout():
    done = benchmark("host --baseline docs")
    assert done.returncode == 2 and "Give a checkout's root" in done.stderr


def test_a_short_soak_passes():
    done = benchmark(
        "soak --model level --log tests/project/frozen/0.1.0/logs/level.csv --steps 10000"
    )
    assert done.returncode == 0 and "all 10000 steps" in done.stdout, done.stdout + done.stderr
