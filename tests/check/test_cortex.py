"""Native code under MicroPython on a Cortex-M with an FPU: every ready-made model."""

import json
import os

import pytest

from microbayes_host.models.loading import ready_made_names
from support.as_a_user import board_url, microbayes


@pytest.fixture(scope="module", params=["m4f", "m7", "pico2"])
def url(request):
    if request.param == "pico2":
        yield os.environ.get("MICROBAYES_PICO2") or pytest.skip("MICROBAYES_PICO2 is not set")
        return
    with board_url(request.param) as started:
        yield started


@pytest.mark.parametrize("model", [name for name in ready_made_names() if name != "auto"])
def test_check_passes_on_the_default_engine(url, tmp_path, model):
    log = tmp_path / "simulated.csv"
    assert microbayes("simulate", model, "--steps", 80, "--out", log).exit_code == 0
    result = microbayes("check", model, log, "--device", url, "--json")
    assert result.exit_code == 0, result.output
    summary = json.loads(result.stdout)
    assert (summary["steps"], summary["engine"], summary["float_bits"]) == (80, "native", 32)
    assert summary["bytes_per_step"] == 0
