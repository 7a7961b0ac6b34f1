import math

import pytest

from microbayes_host.errors import InputError
from microbayes_host.logs import LogOptions, Wanted, limits, load_recording

GX, AX = Wanted("gx", "rad/s", True), Wanted("ax", "m/s^2", True)
ALTITUDE, PRESSURE = Wanted("altitude", "m", True), Wanted("pressure", "Pa", True)
VALUE = Wanted("value", None, True)


@pytest.mark.parametrize(
    ("title", "want", "size"),
    [
        ("Gyroscope X (deg/s)", GX, math.pi / 180),
        ("GX [°/sec]", GX, math.pi / 180),
        ("gyro_x_dps", GX, math.pi / 180),
        ("gyro_x_deg_s", GX, math.pi / 180),
        ("field.angular_velocity.x", GX, 1),
        ("AcX", AX, 1),
        ("ax_g", AX, 9.80665),
        ("accel[0] (mg)", AX, 0.00980665),
        ("Acceleration x (m/s²)", AX, 1),
        ("Altitude（ft）", ALTITUDE, 0.3048),
        ("height/mm", ALTITUDE, 0.001),
        ("Altitude in km", ALTITUDE, 1000),
        ("Press(hPa)", PRESSURE, 100),
        ("pressureMbar", PRESSURE, 100),
        ("pressure_hPa", PRESSURE, 100),
        ("Latitude (°)", Wanted("lat", "deg"), 1),
        ("lon (W)", Wanted("lon", "deg"), -1),
        ("value (mm)", VALUE, 1),
    ],
)
def test_spellings_and_units(save, title, want, size):
    recording = load_recording([save(f"t,other,{title}\n0,5,2\n")], [want, Wanted("spare")])
    assert recording.columns[want.name][0] == pytest.approx(2 * size, rel=1e-12)
    if abs(size) != 1:
        assert any("converted" in note for note in recording.notes)


@pytest.mark.parametrize(
    ("units", "size"),
    [
        ({"ax": "g/16384"}, 9.80665 / 16384),
        ({"raw": "0.5*g"}, 4.903325),
        ({"t": "s", "AX,raw": "mg"}, 0.00980665),
    ],
)
def test_units_by_option(save, units, size):
    options = LogOptions(mapping={"ax": "raw"}, units=units)
    recording = load_recording([save("t,raw (LSB)\n0,1\n")], [AX], options)
    assert recording.columns["ax"][0] == pytest.approx(size)


def test_the_only_column_binds_and_says_so(save):
    path = save("index,t,volume,true_level\n1,0,5,4\n2,1,6,4\n")
    recording = load_recording([path], [VALUE, Wanted("true_level"), Wanted("true_rate")])
    assert list(recording.columns) == ["value", "true_level"]
    assert recording.columns["value"].tolist() == [5, 6]
    assert any('"value" is read from "volume"' in note for note in recording.notes)


def test_columns_by_number_log_and_none(save):
    paths = [save("0 1\n1 2\n", "a.txt"), save("0 3\n1 4\n", "b.txt")]
    options = LogOptions(mapping={"t": "1", "x": "a.txt:2", "y": "b.txt:2", "z": "none"})
    recording = load_recording(paths, [Wanted(name) for name in "xyz"], options)
    assert {name: v.tolist() for name, v in recording.columns.items()} == {"x": [1, 2], "y": [3, 4]}


@pytest.mark.parametrize(
    ("text", "want", "options", "message"),
    [
        (
            "t,a,b\n0,1,2\n",
            GX,
            {},
            r'no column for "gx". Its columns are "t", "a", "b". Pass --map gx=',
        ),
        ("t,a\n0,1\n", GX, {"mapping": {"gx": "b"}}, 'no column "b"'),
        ("t,gx\n0,1\n", GX, {"mapping": {"gq": "gx"}}, 'the model has no "gq"'),
        ("t,gx\n0,1\n", GX, {"units": {"gq": "dps"}}, '--unit names "gq"'),
        ("t,gx\n0,1\n", GX, {"units": {"gx": "furlong"}}, "not a known unit"),
        ("t,gx,gx\n0,1,2\n", GX, {}, 'could be "gx#1", "gx#2"'),
        ("t,gyro_x,wx\n0,1,2\n", GX, {}, "could be"),
        ("t,gx (LSB)\n0,1\n", GX, {}, "--unit gx=UNIT"),
        ("t,gx (m)\n0,1\n", GX, {}, "cannot be converted"),
        ("t,gx\n0,left\n1,right\n", GX, {}, "not numbers"),
        ("t,pressure\n0,1013.2\n", PRESSURE, {}, "such as hPa"),
        ("t\tvalue\n1\t1,234\n2\t1,250\n", VALUE, {}, "--decimal comma"),
        ("Ready\n100,512\n200,515\n", VALUE, {"rate": 1}, "--separator comma"),
        ("t;value\n1;1.120\n2;963\n", VALUE, {}, "decimals or thousands"),
        (bytes(range(256)) * 4, VALUE, {}, "binary"),
        ("", VALUE, {}, "empty"),
        ("t,value\n", VALUE, {}, "no rows of numbers"),
        ("Dear reader, here are 2 words.\n", VALUE, {}, "no rows of numbers"),
        ("$GPRMC,235957.00,V,,,,,,,311224,,,N\n", VALUE, {}, "no valid fix"),
        (b"PK\x03\x04 1,2", VALUE, {}, "Save it as CSV"),
        ("t,value\n0,1\n", VALUE, {"encoding": "nonsense"}, "not a text encoding"),
        ("t,value\n0," + "1" * limits.LINE_CHARACTERS, VALUE, {}, "line 2 is longer"),
        ("1," * limits.COLUMNS + "1\n", VALUE, {}, "more than 2,000 columns"),
        ('{"a":' * 40 + "1" + "}" * 40, VALUE, {}, "nests deeper"),
        ('{"a":' + "[" * 50_000, VALUE, {}, "nests deeper"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_bad_input_names_the_cause_and_the_way_out(save, text, want, options, message):
    with pytest.raises(InputError, match=message) as caught:
        load_recording([save(text)], [want], LogOptions(**options))
    assert "log.txt" in str(caught.value) or "--" in str(caught.value)[:2]


def test_one_of_several_names_is_needed(save):
    wanted = [Wanted("altitude", "m"), Wanted("pressure", "Pa")]
    with pytest.raises(InputError, match='no column for "altitude"'):
        load_recording([save("t,a\n0,1\n")], wanted, any_of=["altitude", "pressure"])


def test_paths_that_are_no_logs(save, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="absent.csv: there is no such file"):
        load_recording([tmp_path / "absent.csv"], [VALUE])
    with pytest.raises(InputError, match="folder"):
        load_recording([tmp_path], [VALUE])
    monkeypatch.setattr(limits, "FILE_BYTES", 5)
    with pytest.raises(InputError, match="larger than"):
        load_recording([save("t,value\n0,1\n")], [VALUE])
