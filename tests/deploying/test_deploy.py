import json
import os
import shutil
import subprocess
from itertools import permutations
from pathlib import Path
from threading import Timer

import pytest

from microbayes_host import FilterSpec, open_device
from microbayes_host.deploying.deploy import deploy
from microbayes_host.devices.builtin import find_micropython
from microbayes_host.errors import DeviceError, InputError
from support.as_a_user import STOCK, board_url, microbayes, mpremote, run_after_reset
from support.flats import THREE, flat, robot_file
from support.qemu import TOO_SMALL_FOR_THE_LIBRARY
from support.relay import Relay
from support.serial_board import SerialBoard

MODEL = """
from microbayes import LinearModel
from constants import START
model = LinearModel(F=[[1]], H=[[1]], Q=[[0]], R=[[1]], x=[START], P=[[1]], readings=["value"])
"""


@pytest.fixture
def flash(builtin):
    return Path(builtin.execute("import os; print(os.getcwd())").strip())


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def boot(flash, source):
    """What a fresh interpreter prints, with only these files."""
    environment = {**os.environ, "MICROPYPATH": ".frozen"}
    command = [*find_micropython(), "-c", source]
    done = subprocess.run(command, cwd=flash, env=environment, capture_output=True, text=True)
    return (done.stdout + done.stderr).strip()


def write_model(folder, start):
    (folder / "constants.py").write_text(f"START = {start}")
    (folder / "main.py").write_text(MODEL)
    return folder / "main.py"


@pytest.mark.parametrize("engine", [None, "plain", "unrolled"])
@pytest.mark.parametrize("filter", ["kalman", "particle"])
def test_the_printed_lines_work_on_every_engine(builtin, flash, engine, filter):
    done = deploy("level", device=builtin, engine=engine, filter=filter, settings={"r": 1e-6})
    assert done.engine == (engine or done.engine)
    printed = boot(flash, f"value, dt = 4.0, 0.1\n{done.usage}\nprint(f.P[0][0])").splitlines()
    assert json.loads(printed[0]) == pytest.approx([4.0])
    assert float(printed[1]) == pytest.approx(1e-6, rel=0.3)


def test_a_gps_filter_comes_with_its_tracker(builtin, flash):
    fix = "$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47"
    usage = deploy("gps", device=builtin).usage
    assert boot(flash, f"line = {fix!r}\n{usage}") == "48.1173000,11.5166667"


def test_with_no_model_the_library_is_installed(builtin, flash):
    done = deploy(device=builtin)
    assert boot(flash, done.usage) == "[1.5]"
    again = deploy(device=builtin)
    assert (again.installed, again.unchanged) == ((), done.installed)


def test_a_compiled_filter_takes_only_the_standalone_modules_along(builtin, flash):
    deploy("level", device=builtin)
    names = "__init__", "auto", "geo", "navigator", "state", "wheels"
    helpers = [f"microbayes/{name}.mpy" for name in names]
    assert sorted(contents(flash)) == ["level_kalman/__init__.mpy", *helpers]
    library = deploy(device=builtin)
    deploy("motion", device=builtin)
    assert boot(flash, library.usage) == "[1.5]"


def test_a_missing_library_names_its_cure(builtin, flash):
    deploy("level", device=builtin)
    assert "`microbayes deploy` with no model" in boot(flash, "from microbayes import LinearModel")
    assert boot(flash, "from microbayes import state; print(state.__name__)") == "microbayes.state"


@pytest.mark.parametrize("helper", ["constants.py", "constants/__init__.py"])
def test_each_model_keeps_its_own_helpers(builtin, flash, tmp_path, helper):
    for name, start in (("a", 1), ("b", 2)):
        (tmp_path / name / helper).parent.mkdir(parents=True)
        (tmp_path / name / helper).write_text(f"START = {start}")
        (tmp_path / name / f"{name}.py").write_text(MODEL)
        deploy(tmp_path / name / f"{name}.py", device=builtin, engine="plain")
    (flash / "constants.py").write_text("START = 'mine'")
    show = "print(a_kalman.KalmanFilter().x, b_kalman.KalmanFilter().x, constants.START)"
    for order in permutations(["a_kalman", "b_kalman", "constants"]):
        assert boot(flash, f"import {', '.join(order)}\n{show}") == "[1.0] [2.0] mine"


@pytest.mark.parametrize("engine", [None, "plain"])
def test_the_remark_on_the_start_holds(builtin, flash, engine):
    making = "\n".join(deploy("beacons", device=builtin, engine=engine).usage.splitlines()[:2])
    making = making.replace("()", f"({making.rpartition(' ')[2]})")
    assert boot(flash, f"{making}\nprint(list(f.x))") == "[1.0, 0.0, 0.0, 0.0]"


def test_the_users_files_stay_and_stale_ones_of_ours_go(builtin, flash, tmp_path):
    deploy(device=builtin)
    theirs = {"main.py": b"1", "constants.py": b"START = 0", "microbayes/notes/mine.txt": b"2"}
    (flash / "microbayes/notes").mkdir()
    for path, content in theirs.items():
        (flash / path).write_bytes(content)
    shutil.copy(flash / "microbayes/ud.mpy", flash / "microbayes/dropped.mpy")
    (flash / "microbayes/kalman.py").write_text("raise ImportError('as mip left it')")
    done = deploy(write_model(tmp_path, 7), device=builtin, engine="plain")
    assert theirs.items() <= contents(flash).items()
    assert not (flash / "microbayes/dropped.mpy").exists()
    assert boot(flash, f"value = 9\n{done.usage}") == "[8.0]"


@pytest.mark.parametrize("path", ["level_kalman.mpy", "level_kalman/__init__.py", "microbayes.py"])
def test_a_file_in_the_way_is_named_and_kept(builtin, flash, path):
    (flash / path).parent.mkdir(exist_ok=True)
    (flash / path).write_text("mine")
    with pytest.raises(InputError, match=f"{path}.*Nothing was changed"):
        deploy("level", device=builtin)
    assert contents(flash) == {path: b"mine"}


def after_installer_loads(device, monkeypatch, source):
    """Have the board misbehave from the moment that the installer is there."""
    execute = device.execute

    def executing(code, *arguments):
        extra = f"\nimport microbayes_installer as module\n{source}" * ("Installer()" in code)
        return execute(code + extra, *arguments)

    monkeypatch.setattr(device, "execute", executing)


# From its n-th change of the file system on, the board does nothing.
POWER_CUT = """
import os
class Dying:
    left = {}
    def __getattr__(self, name):
        if name in ("rename", "remove", "rmdir", "mkdir"):
            Dying.left -= 1
        if Dying.left < 0:
            raise SystemExit
        return getattr(os, name)
module.os = Dying()
"""


def test_a_power_cut_at_any_moment_leaves_a_whole_version(builtin, flash, tmp_path, monkeypatch):
    usage = deploy(write_model(tmp_path, 2), device=builtin, engine="plain").usage
    (flash / "microbayes/draws.mpy").unlink()  # so that the library is replaced too
    before = shutil.copytree(flash, tmp_path / "before")
    model = write_model(tmp_path, 4)
    answers, stand_ins = [], 0

    def put_back(copy):
        for path in flash.iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()
        shutil.copytree(copy, flash, dirs_exist_ok=True)

    for changes in range(200):
        put_back(before)
        with monkeypatch.context() as patch, pytest.raises(DeviceError):
            after_installer_loads(builtin, patch, POWER_CUT.format(changes))
            deploy(model, device=builtin, engine="plain")
        stand_ins += not ((flash / "microbayes").is_dir() and (flash / "main_kalman").is_dir())
        copy = shutil.copytree(flash, tmp_path / f"cut {changes}")
        deploy(model, device=builtin, engine="plain")
        assert sorted(path.name for path in flash.iterdir()) == ["main_kalman", "microbayes"]
        put_back(copy)
        answers.append(boot(flash, f"value = 0\n{usage}"))
        if answers[-3:] == ["[2.0]"] * 3:
            break
    assert set(answers) == {"[1.0]", "[2.0]"} and answers == sorted(answers)
    assert stand_ins == 2


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("self._file.write(bytes(len(block))); return b''", "read back differently"),
        ("raise OSError(28)", "flash is full"),
    ],
)
def test_a_bad_copy_replaces_nothing(builtin, flash, monkeypatch, fault, message):
    deploy("level", device=builtin)
    before = contents(flash)
    source = f"def write(self, block):\n {fault}\nInstaller.write = write"
    after_installer_loads(builtin, monkeypatch, source)
    with pytest.raises(DeviceError, match=message):
        deploy("level", device=builtin, settings={"r": 2})
    assert contents(flash) == before


def test_a_model_that_fails_on_the_board_replaces_nothing(builtin, flash, tmp_path):
    model = write_model(tmp_path, 2)
    deploy(model, device=builtin, engine="plain")
    before = contents(flash)
    model.write_text("import statistics\n" + MODEL)
    with pytest.raises(InputError, match="statistics"):
        deploy(model, device=builtin, engine="plain")
    assert contents(flash) == before


def test_a_pulled_cable_then_a_noisy_one():
    main = "import time\nwhile True: print(21.5); time.sleep_ms(5)"
    show = "from level_kalman import KalmanFilter as K; print(K().P[0][0])"
    with SerialBoard(main) as board, Relay(board.url, seed=5) as relay:
        assert microbayes("deploy", "level", "--device", relay.url).exit_code == 0
        with pytest.raises(DeviceError, match="cable"):
            cut = lambda done, total: done > total / 2 and relay.hang_up()  # noqa: E731
            deploy("level", device=relay.url, engine="plain", settings={"r": 4}, progress=cut)
        assert boot(board.flash, show) == "1.0"
        relay.damage = 1e-4
        result = microbayes("deploy", "level", "--set", "r=4", "--device", relay.url, "--json")
        assert "level_kalman" in json.loads(result.stdout)["installed"][0]
        assert boot(board.flash, show) == "4.0"
        assert (board.flash / "main.py").read_text() == main


def test_a_board_with_slow_flash_may_stay_silent_for_longer(impatient, monkeypatch):
    with SerialBoard() as board, Relay(board.url) as relay, open_device(relay.url) as device:
        slow_lookups = "import time\nexists = lambda path: time.sleep_ms(40)"
        after_installer_loads(device, monkeypatch, slow_lookups)

        def stall(done, total):
            if done == total:
                relay.silent = True
                Timer(4, setattr, (relay, "silent", False)).start()

        assert deploy("level", device=device, progress=stall).installed
        assert (board.flash / "level_kalman/__init__.mpy").is_file()


def test_options_with_no_model_are_refused():
    result = microbayes("deploy", "--engine", "plain", "--device", "builtin")
    assert result.exit_code == 2 and "needs a model" in result.stderr


@pytest.mark.parametrize("kind", STOCK)
def test_on_stock_firmware(kind):
    with board_url(kind) as url:
        mpremote(url, "exec", "f = open('main.py', 'w'); f.write('mine = 1'); f.close()")
        for engine in ("unrolled" if kind in TOO_SMALL_FOR_THE_LIBRARY else "plain", None):
            done = deploy("level", device=url, engine=engine)
            assert done.installed[-1] == "/lib/level_kalman"
            assert run_after_reset(url, f"value, dt = 4.0, 0.1\n{done.usage}") == "[4.0]"
        assert done.engine in ("native", "unrolled")
        listing = "import os; print(sorted(os.listdir('/lib')), open('main.py').read())"
        assert run_after_reset(url, listing) == "['level_kalman', 'microbayes'] mine = 1"


def test_a_model_with_hooks_loads_within_the_pico_s_stack():
    """A deploy imports the model from deep in the link's own calls."""
    with board_url("pico") as url:
        assert deploy("beacons", device=url, engine="plain").engine == "plain"


def test_indoor_loads_within_the_pico_s_stack(tmp_path):
    file, spec = robot_file(tmp_path, flat(1), THREE), FilterSpec(kind="particle", particles=8)
    with board_url("pico") as url:
        done = deploy(file, device=url, engine="plain", filter=spec)
        making = "\n".join(done.usage.splitlines()[:2])
        assert run_after_reset(url, f"{making}\nprint(f.step([1, 2, 1]), f.lost)") == "True True"
