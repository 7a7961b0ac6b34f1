"""Deploys as each example says, and runs it on MicroPython with recorded data for its sensor."""

import re
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from microbayes_host import LogOptions, floorplan, open_device, run, simulate
from microbayes_host.deploying.deploy import deploy
from microbayes_host.logs.rows import EXAMPLE_LOG
from support.as_a_user import ROOT, STOCK, board_url, microbayes, mpremote
from support.inertial import in_a_car, in_a_hand
from support.sentences import sentences_of

WIRING = (Path(__file__).parent / "board/wiring.py").read_bytes()
IMU = np.genfromtxt(EXAMPLE_LOG, delimiter=",", names=True)
# The recorded acceleration, as an analogue accelerometer would give it.
COUNTS = np.rint((1.65 + IMU["ax"] * 0.03) / 3.3 * 65535).astype(int)
VOLTS = COUNTS * 3.3 / 65535


def source_of(name):
    return (ROOT / "examples" / name / "main.py").read_text()


def model_of(name):
    return re.search(r"microbayes deploy (\w+)", source_of(name))[1]


class Bench:
    def __init__(self, device, folder):
        self.device, self.folder = device, folder
        self.is_slow = device.info.platform != "linux"

    def rows(self, table):
        return table[:40] if self.is_slow else table

    def start(self, name, *edits, model=None, **settings):
        deploy(model or model_of(name), device=self.device, settings=settings)
        self.device.reset()
        self.device.allow_silence(60)  # the example imports from QEMU's slow flash
        source = source_of(name)
        for old, new in edits:
            source, count = re.subn(old, new, source)
            assert count == 1
        self.device.load({"wiring.py": WIRING, "example.py": source.encode()})

    def feed(self, seconds, values):
        """Each printed label's values. The text is kept as printed.log."""
        samples = list(
            zip(np.rint(np.asarray(seconds) * 1e6).astype(int).tolist(), values, strict=True)
        )
        # In pieces, since an emulated board has no heartbeat while it compiles a long line.
        self.device.execute("samples = []")
        for start in range(0, len(samples), 5):
            self.device.execute(f"samples += {samples[start : start + 5]}")
        text = self.device.execute("import wiring\nwiring.run('example', samples)")
        (self.folder / "printed.log").write_text(text)
        pairs = re.findall(r"(\w+):(\S+)", text.replace("None", "nan"))
        return {name: np.array([float(v) for n, v in pairs if n == name]) for name in dict(pairs)}

    def twin(self, model, **settings):
        """The twin on what was printed, which also shows that it reads as a log."""
        return run(model, self.folder / "printed.log", settings=settings).columns()


@pytest.fixture(scope="module", params=["builtin", *STOCK])
def bench(request, tmp_path_factory):
    with ExitStack() as stack:
        kind = request.param
        spec = kind if kind == "builtin" else stack.enter_context(board_url(kind))
        yield Bench(stack.enter_context(open_device(spec)), tmp_path_factory.mktemp("printed"))


def test_analogue(bench):
    bench.start("analogue")
    printed = bench.feed(bench.rows(IMU["t"]), bench.rows(COUNTS).tolist())
    assert printed["value"] == pytest.approx(bench.rows(VOLTS), abs=1e-5)
    assert printed["level"] == pytest.approx(
        bench.twin("level", q=0.001, r=0.0004)["level"], abs=1e-4
    )
    assert np.diff(printed["level"]).std() < np.diff(printed["value"]).std()


def test_distance(bench, shared):
    data = bench.rows(np.genfromtxt(shared / "data/clean/uwb_range.csv", delimiter=",", names=True))
    # Scaled down by 15, to within the sensor's reach. Every ninth echo is missed.
    pulses = np.rint(data["position"] / 15 / 171.5e-6).astype(int)
    pulses[5::9] = -2
    bench.start("distance")
    printed = bench.feed(data["t"], pulses.tolist())
    twin = bench.twin("motion", q=0.01, r=0.0001)
    assert printed["smoothed"] == pytest.approx(twin["position"], abs=1e-3)
    assert np.std(printed["smoothed"] * 15 - data["true_position"]) < 0.4


def test_tilt(bench):
    data = bench.rows(IMU)
    values = [[float(row[name]) for name in ("ax", "ay", "az", "gx", "gy", "gz")] for row in data]
    bench.start("tilt")
    # The first sample passes while the sensor wakes, and at the second a wire is loose.
    printed = bench.feed([0, 0, *data["t"]], [None, None, *values])
    twin = run("tilt", EXAMPLE_LOG).columns()
    at = np.searchsorted(twin["t"], (printed["ticks_us"] + 200_000) % 2**30 / 1e6 - 1e-5)
    assert len(at) >= 6
    for name in ("roll", "pitch"):
        assert printed[name] == pytest.approx(np.degrees(twin[name][at]), abs=0.1)
    bench.start("tilt", ("PRINT_LOG = False", "PRINT_LOG = True"))
    bench.feed([0, *data["t"]], [None, *values])
    assert bench.twin("tilt")["roll"] == pytest.approx(twin["roll"][: len(data)], abs=0.002)


def test_timer(bench):
    bench.start("timer")
    printed = bench.feed(bench.rows(IMU["t"]), bench.rows(COUNTS).tolist())
    assert printed["position"] == pytest.approx(bench.rows(VOLTS), abs=1e-5)
    twin = bench.twin("motion", q=0.5, r=0.0004)
    assert printed["speed"] == pytest.approx(twin["velocity"], abs=1e-3)


def test_timer_after_a_stall(bench):
    bench.start("timer", (r"time.sleep_ms\(1\)", "[time.sleep_ms(1) for _ in range(100)]"))
    printed = bench.feed(IMU["t"][:100], COUNTS[:100].tolist())
    assert printed["position"] == pytest.approx(VOLTS[67:100], abs=1e-5)
    assert printed["time_ms"].tolist() == list(range(68 * 20, 2020, 20))


def test_robot(bench, shared):
    data = np.genfromtxt(shared / "data/clean/plaza2.csv", delimiter=",", names=True)
    data = bench.rows(data[:2500])
    distance, turn = (np.nancumsum(data[name]) for name in ("distance", "turn"))
    wheels = [
        np.diff(np.rint((distance + side * turn * 0.15) / 0.002), prepend=0) for side in (-1, 1)
    ]
    ranged = data[np.isfinite(data["range"])]
    places = sorted({(float(row["beacon_x"]), float(row["beacon_y"])) for row in ranged})
    lines = [
        b"%d,%.3f\r\n" % (places.index((row["beacon_x"], row["beacon_y"])), row["range"])
        if np.isfinite(row["range"])
        else b"\xfe,\n" * (k % 10 == 0)
        for k, row in enumerate(data)
    ]
    start = {"x": -34.2086, "y": 45.3008, "heading": 1.1205}
    edits = [
        ("BEACONS = .*", f"BEACONS = { {str(k).encode(): p for k, p in enumerate(places)} }"),
        ("START = .*", f"START = {start}"),
    ]
    bench.start("robot", *edits)
    values = list(zip(*(wheel.astype(int).tolist() for wheel in wheels), lines, strict=True))
    printed = bench.feed(data["t"], values)
    errors = np.hypot(printed["x"] - data["true_x"], printed["y"] - data["true_y"])
    assert np.sqrt(np.mean(errors**2)) < 0.7
    # Every other pass of the loop gets what two would have got, so some have two ranges.
    doubled = [
        (a[0] + b[0], a[1] + b[1], a[2] + b[2])
        for a, b in zip(values[::2], values[1::2], strict=True)
    ]
    bench.start("robot", *edits)
    printed = bench.feed(data["t"][1::2], doubled)
    bench.start("robot", *edits, ("PRINT_LOG = False", "PRINT_LOG = True"))
    bench.feed(data["t"][1::2], doubled)
    twin = bench.twin("beacons", **start)
    assert [twin[name][-1] for name in "xy"] == pytest.approx(
        [printed[name][-1] for name in "xy"], abs=0.01
    )


def test_indoor(bench):
    folder, example = bench.folder, ROOT / "examples/indoor"
    floorplan(example / "home.txt").save(folder / "home_floor.py")
    robot = shutil.copy(example / "robot.py", folder)
    start = {"x": 1.0, "y": 1.0, "heading": 0.0}
    drive = simulate(robot, 300, settings=start | {"slip": 0.03, "veer": 0.03}, dt=0.2)
    distance, turn = np.cumsum(drive.u, axis=0).T
    # Backwards at first, so that the counters wrap.
    counts = [np.r_[-9, np.diff(np.rint((distance + s * turn * 0.075) * 500))] for s in (-1, 1)]
    pulses = np.nan_to_num(drive.z / 171.5e-6, nan=-1).astype(int).tolist()
    values = bench.rows(list(zip(*np.int_(counts).tolist(), pulses, strict=True)))
    t, truth = bench.rows(drive.t), bench.rows(drive.x)
    bench.start("indoor", model=robot)
    printed = bench.feed(t, values)
    assert np.hypot(printed["x"] - truth[:, 0], printed["y"] - truth[:, 1])[-20:].max() < 0.25
    assert not printed["lost"][-20:].any()
    bench.start("indoor", ("PRINT_LOG = False", "PRINT_LOG = True"), model=robot)
    bench.feed(t, values)
    wheels = LogOptions(counts_per_metre=500, track=0.15)
    twin = run(robot, folder / "printed.log", settings=start, log_options=wheels)
    assert twin.estimates.x[-1, :2] == pytest.approx(truth[-1, :2], abs=0.2)


def test_deep_sleep(bench):
    bench.start("deep_sleep")
    levels = [bench.feed([0], [count])["level"][0] for count in COUNTS[200:206].tolist()]
    log = bench.folder / "minutes.csv"
    log.write_text("value\n" + "\n".join(map(str, VOLTS[200:206])))
    settings = {"q": 1e-6, "r": 0.0004, "gate": 0}
    twin = run("level", log, settings=settings, log_options=LogOptions(rate=1 / 60))
    assert levels == pytest.approx(twin.columns()["level"], abs=2e-5)


@pytest.mark.parametrize("name", ["analogue", "timer"])
def test_with_the_picos_own_machine_module(name, tmp_path):
    """From deploy to a checked recording, on the emulated ADC and timer."""
    log = tmp_path / "recorded.log"
    with board_url("pico") as url:
        assert microbayes("deploy", model_of(name), "--device", url).exit_code == 0
        mpremote(url, "cp", ROOT / "examples" / name / "main.py", ":")
        assert microbayes("record", log, "--device", url, "--restart", "--rows", 10).exit_code == 0
        assert "all 10 steps" in microbayes("check", model_of(name), log, "--device", url).stdout


@pytest.mark.parametrize("has_compass", [True, False])
def test_orientation(bench, has_compass):
    random = np.random.default_rng(1)
    path = in_a_hand(random, seconds=6, rest=0.3)
    imu = path.imu(random, bias=0.002)
    values = bench.rows(
        np.c_[imu[:, 3:], imu[:, :3], path.magnetometer(random)[:, : 3 * has_compass]]
    )
    bench.start("orientation", mag_x=2, mag_y=1, mag_z=-3)
    printed = bench.feed([0, *bench.rows(path.t)], [None, *values.round(4).tolist()])
    yaw, pitch, _ = path.attitude[round((printed["ticks_us"][-1] + 2e5) % 2**30 / 1e4)].as_euler(
        "ZYX"
    )
    assert printed["pitch"][-1] == pytest.approx(np.degrees(pitch), abs=3)
    if has_compass:
        assert printed["heading"][-1] == pytest.approx((90 - np.degrees(yaw)) % 360, abs=10)
    bench.start("orientation", ("PRINT_LOG = False", "PRINT_LOG = True"))
    bench.feed([0, *bench.rows(path.t)], [None, *values.round(4).tolist()])
    assert len(bench.twin("orientation")["t"]) == len(values)


def test_navigation(bench):
    random = np.random.default_rng(2)
    path = in_a_car(random, seconds=12, hertz=50, rest=0)
    imu, fixes = path.imu(random), path.fixes(random, hertz=5, accuracy=1.0)
    text = sentences_of(path.t, fixes)
    values = [
        [*row[3:], *row[:3], sent] for row, sent in zip(imu.round(4).tolist(), text, strict=True)
    ]
    bench.start("navigation")
    printed = bench.feed([0, *bench.rows(path.t)], [None, *bench.rows(values)])
    row = round((printed["ticks_us"][-1] + 2e5) % 2**30 / 2e4)
    assert printed["lat"][-1] == pytest.approx(fixes["true_lat"][row], abs=3e-5)
    assert printed["lon"][-1] == pytest.approx(fixes["true_lon"][row], abs=4e-5)
    assert printed["speed"][-1] == pytest.approx(np.hypot(*path.velocity[row, :2]), abs=0.5)
