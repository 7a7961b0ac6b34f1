"""`check` on stock ESP32 and C3 firmware under QEMU: every ready-made model, filter and engine."""

import itertools
import json

import pytest

from microbayes_host.models.loading import ready_made_names
from support.as_a_user import board_url, microbayes

OPTIONS = {"kalman": (), "particle": ("--particles", 12)}
KALMAN_ONLY = "auto", "orientation", "navigation"
PAIRS = list(itertools.product(ready_made_names(), OPTIONS))
PAIRS.remove(("gps_accuracy", "particle"))  # no cloud covers its start, which is 10 km wide
PAIRS = [pair for pair in PAIRS if pair[1] == "kalman" or pair[0] not in KALMAN_ONLY]


@pytest.fixture(scope="module", params=["esp32", "esp32c3"])
def url(request):
    with board_url(request.param) as started:
        yield started


@pytest.mark.parametrize("engine", ["plain", "unrolled"])
@pytest.mark.parametrize(("model", "filter"), PAIRS)
def test_check_passes(url, tmp_path, model, filter, engine):
    log = tmp_path / "simulated.csv"
    assert microbayes("simulate", model, "--steps", 12, "--out", log).exit_code == 0
    options = ("--filter", filter, *OPTIONS[filter], "--engine", engine, "--device", url, "--json")
    result = microbayes("check", model, log, *options)
    assert result.exit_code == 0, result.output
    summary = json.loads(result.stdout)
    assert (summary["steps"], summary["engine"], summary["float_bits"]) == (12, engine, 32)
    assert summary["counts"]["used"] > 6
