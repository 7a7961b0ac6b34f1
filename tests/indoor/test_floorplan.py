"""Maps as people have them."""

import json
import math
import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from pytest import approx

from microbayes_host import InputError, floorplan
from support.as_a_user import microbayes
from support.flats import cast, flat

YAML = "image: {image}\nresolution: 0.1\norigin: [-1.0, 2.0, {yaw}]\n"
ROOM = "0 0 4 0 4 2.5 0 2.5 0 0\n1.5 0 1.5 1\n"


def room_pixels():
    """3 by 2 m within unknown space, with a pillar near the north-west corner."""
    pixels = np.full((40, 50), 205, np.uint8)
    pixels[10:31, 10:41] = 0
    pixels[11:30, 11:40] = 254
    pixels[15, 15] = 0
    return pixels


def ros_map(folder, image="map.pgm", pixels=None, more="", yaw=0):
    Image.fromarray(room_pixels() if pixels is None else pixels).save(folder / image)
    (folder / "map.yaml").write_text(YAML.format(image=image, yaw=yaw) + more)
    return folder / "map.yaml"


def walls_file(folder, text, encoding="utf-8"):
    (folder / "walls.txt").write_bytes(text.encode(encoding))
    return folder / "walls.txt"


def test_a_ros_map_is_the_right_way_up(tmp_path):
    floor = floorplan(ros_map(tmp_path)).floor
    assert floor.distance(0.55, 4.45) == 0 and not floor.is_free(0.55, 4.45)
    assert floor.distance(0.55, 3.45) == approx(0.5, abs=0.05) and floor.is_free(0.55, 3.45)
    assert not floor.is_free(-0.2, 4) and not floor.is_free(99, 4)
    assert floor.cast(2, 4, 1, 0, 4) == approx(1.05, abs=0.05)


def test_a_turned_origin(tmp_path):
    floor = floorplan(ros_map(tmp_path, yaw=math.pi / 2)).floor
    assert floor.distance(-1 - 2.45, 2 + 1.55) == 0


@pytest.mark.parametrize(
    ("image", "change", "more"),
    [
        ("map.png", lambda p: p, "free_thresh: 0.25\nmode: trinary"),
        ("map.png", lambda p: np.dstack([p] * 3), ""),
        (
            "map.png",
            lambda p: np.dstack([p * (p != 205)] * 3 + [255 * (p != 205)]).astype("u1"),
            "",
        ),
        ("map.png", lambda p: p.astype(np.uint16) * 257, ""),
        ("map.pgm", lambda p: 255 - p, "negate: 1"),
        (
            "map.pgm",
            lambda p: np.choose((p > 0) + 1 * (p > 205), [100, 255, 0]).astype("u1"),
            "mode: raw",
        ),
    ],
)
def test_other_kinds_of_picture_give_the_same_plan(image, change, more, tmp_path):
    usual = floorplan(ros_map(tmp_path)).source
    assert floorplan(ros_map(tmp_path, image, change(room_pixels()), more)).source == usual


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + YAML.format(image="/home/robot/maps/map.pgm", yaw="-nan").replace("\n", "\r\n"),
        "%YAML:1.0\n" + YAML.format(image="C:\\maps\\map.pgm", yaw=0).replace("0.1", "1e-1"),
        '{"image": "map.pgm",\t"resolution": 0.1, "origin": [-1, 2]}',
    ],
)
def test_other_spellings_of_the_yaml(text, tmp_path):
    usual = floorplan(path := ros_map(tmp_path)).source
    path.write_bytes(text.encode())
    assert floorplan(path).source == usual


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("x1,y1,x2,y2\n0,0,4,0\n4,0,4,2.5\n4,2.5,0,2.5\n0,2.5,0,0\n1.5,0,1.5,1", "utf-8-sig"),
        ("y1,x1,y2,x2,note\n0,0,0,4,a\n0,4,2.5,4\n2.5,4,2.5,0\n2.5,0,0,0\n0,1.5,1,1.5", "utf-8"),
        ("0;0;4;0;4;2,5;0;2,5;0;0\r\n1,5;0;1,5;1\r\n", "utf-16"),
        ("walls:\n  - [0, 0, 4, 0, 4, 2.5, 0, 2.5, 0, 0]\n  - [1.5, 0, 1.5, 1]  # 1 m", "utf-8"),
        ("# Küche\nroom: (0,0) (4,0) (4,2.5) (0,2.5) (0,0)\n\n(1.5, 0) -> (1.5, 1)", "cp1252"),
    ],
)
def test_other_spellings_of_walls(text, encoding, tmp_path):
    usual = floorplan(walls_file(tmp_path, ROOM)).source
    assert floorplan(walls_file(tmp_path, text, encoding)).source == usual


@pytest.fixture(scope="module", params=[0.05, 0.1, 0.2])
def drawn(request, tmp_path_factory):
    np.savetxt(path := tmp_path_factory.mktemp("flat") / "flat.txt", walls := flat(1))
    return walls, floorplan(path, cell=request.param).floor


@given(st.floats(0.1, 7), st.floats(0.1, 5.5), st.floats(-4, 4))
def test_distances_and_rays_agree_with_the_geometry(drawn, x, y, angle):
    walls, floor = drawn
    starts, along = walls[:, :2], walls[:, 2:] - walls[:, :2]
    shares = np.clip((((x, y) - starts) * along).sum(1) / (along**2).sum(1), 0, 1)
    nearest = np.hypot(*(starts + shares[:, None] * along - (x, y)).T).min()
    assert floor.distance(x, y) == approx(min(nearest, floor.distances[-1]), 0.35, floor.cell)
    dx, dy = math.cos(angle), math.sin(angle)
    reach = floor.cast(x, y, dx, dy, 4)
    assert reach <= cast(walls, x, y, np.array([angle]))[0] + floor.cell
    assert reach == 4 or floor.distance(x + reach * dx, y + reach * dy) <= 1.5 * floor.cell


@pytest.mark.parametrize("way", [1, -1])
def test_the_notch_of_an_l_shaped_room_is_outside(way, tmp_path):
    corners = ["0 0", "6 0", "6 2.5", "4 2.5", "4 4", "0 4", "0 0"][::way]
    floor = floorplan(walls_file(tmp_path, " ".join(corners) + "\n2 0 2 1")).floor
    assert floor.is_free(5, 1) and floor.is_free(1, 3.3) and not floor.is_free(5, 3.3)


def test_the_command(tmp_path):
    path, module, picture = ros_map(tmp_path), tmp_path / "a_floor.py", tmp_path / "a.png"

    def size(*options):
        return json.loads(microbayes("floorplan", path, *options, "--json").stdout)["bytes"]

    whole = size("--out", module, "--plot", picture)
    assert len(runpy.run_path(module)["floor"].cells) == whole == (37 * 27 + 1) // 2
    assert Image.open(picture).width > 500
    assert size("--cell", 0.2) < whole / 3 and size("--crop", -5, 0, 1.5, 9) < whole / 1.8
    assert f"{whole} bytes" in microbayes("floorplan", path, "--out", module).stdout


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("", {}, "no walls"),
        ("0 0 4 0\n4 0 4\n", {}, 'line 2 is "4 0 4"'),
        (ROOM + "#N/A,0,1,1", {}, "line 3"),
        ("0 0  6,5 0  6,5 4,5  0 4,5  0 0", {}, "decimal commas"),
        ("0 0 4000 0 4000 2500", {}, "in metres"),
        ("0 0 250 0 250 200", {}, r"no board holds. Pass --cell 0\.7"),
        (ROOM, {"crop": (9, 9, 12, 12)}, "leaves nothing"),
        (ROOM, {"cell": 0}, "--cell 0.1"),
        ("image: map.pgm\n", {}, "no resolution"),
        ("image: gone.pgm\nresolution: 0.1", {}, "gone.pgm is missing"),
        ("image: walls.txt\nresolution: 0.1", {}, "no whole PGM or PNG"),
        ("image: map.pgm\nresolution: 0,1", {}, "decimal point"),
        ("image: map.pgm\nresolution: 0.1\norigin: [1, 2", {}, "not YAML"),
        ("image: map.pgm\nresolution: 0.1\noccupied_thresh: 65", {}, "no walls"),
    ],
)
def test_a_bad_map_is_told_why(text, options, words, tmp_path):
    ros_map(tmp_path)
    with pytest.raises(InputError, match=words):
        floorplan(walls_file(tmp_path, text), **options)


def test_nothing_of_the_users_is_overwritten(tmp_path):
    path = ros_map(tmp_path, "map.png")
    (tmp_path / "robot.py").write_text("model = None\n")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for option, name in (("--out", "robot.py"), ("--plot", "map.png"), ("--out", "my-floor.py")):
        assert microbayes("floorplan", path, option, tmp_path / name).exit_code == 2
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
