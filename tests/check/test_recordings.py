"""Accuracy on real recordings, from the device's own numbers."""

import math
import statistics

import pytest

from microbayes_host import FilterSpec, check, open_device
from microbayes_host.logs.rows import EXAMPLE_LOG

START = {"x": -34.2086, "y": 45.3008, "heading": 1.1205}
RECORDINGS = {
    "level": ("nile.csv", {"q": 1469.1, "r": 15099}),
    "motion": ("uwb_range.csv", {"q": 1, "r": 0.02}),
    "beacons": ("plaza2.csv", START),
    "tilt": ("imu_broad.csv", {}),
}


def error(shared, model, name, **options):
    log, settings = RECORDINGS[model]
    result = check(model, shared / "data/clean" / log, settings=settings, **options)
    assert result.passed, result.difference
    return result.rms_errors()[name]


@pytest.mark.parametrize(
    ("model", "name", "limit"),
    [
        ("motion", "position", 0.25),
        ("beacons", "distance", 0.45),
        ("tilt", "tilt", math.radians(0.36)),
    ],
)
def test_the_kalman_filter(shared, model, name, limit):
    assert error(shared, model, name) <= limit


def test_100_particles_follow_the_robot(shared):
    specs = [FilterSpec(kind="particle", seed=seed) for seed in range(1, 6)]
    assert statistics.median(error(shared, "beacons", "distance", filter=s) for s in specs) <= 0.55


@pytest.fixture(scope="module", params=["builtin", "ulab", "pico", "pico with ulab"])
def device(request, given_path):
    variables = {
        "pico": "MICROBAYES_PICO_FIRMWARE",
        "pico with ulab": "MICROBAYES_PICO_ULAB_FIRMWARE",
    }
    name = request.param
    with open_device(
        f"pico:{given_path(variables[name])}" if name in variables else name
    ) as device:
        yield device


@pytest.mark.parametrize("kind", ["kalman", "particle"])
@pytest.mark.parametrize("model", RECORDINGS)
def test_every_python_engine_agrees(device, shared, tmp_path, model, kind):
    name, settings = RECORDINGS[model]
    emulated = "emulated" in device.info.name
    with open(EXAMPLE_LOG if model == "tilt" else shared / "data/clean" / name) as whole:
        (tmp_path / name).write_text("".join(whole.readlines()[: 21 if emulated else 101]))
    spec = FilterSpec(kind=kind, particles=12 if emulated else 150)
    for engine in (
        ["ulab"]
        if device.info.has_ulab and emulated
        else ["plain", "unrolled", *["ulab"] * device.info.has_ulab]
    ):
        result = check(
            model, tmp_path / name, device=device, engine=engine, filter=spec, settings=settings
        )
        assert result.passed, (engine, result.difference)
        assert result.float_bits == (32 if emulated else 64)
