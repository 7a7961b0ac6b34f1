"""Logs that could pass for something else are read rightly, or refused with the way out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from microbayes_host.errors import InputError
from microbayes_host.logs import LogOptions, Wanted, load_recording

A = [Wanted("a", required=True)]
PLACE = [Wanted("lat", "deg", True), Wanted("lon", "deg", True)]


@pytest.fixture
def load(save):
    def read(lines, wanted=A, end="\n", **options):
        return load_recording([save("\n".join(lines) + end)], wanted, LogOptions(**options))

    return read


@pytest.mark.parametrize(
    "form",
    [
        "t: {t}, a: {a:,} m",
        "t={t} a={a:,}",
        "t: {t}, a: {a:,} m, b: 21.5 C",
        "t: {t}\na: {a:,} Pa",
        '{{"t": {t}, "a": "{a:,}"}}',
    ],
)
@pytest.mark.parametrize("first", [1200, 101325, -1300])
def test_a_comma_before_three_digits_is_asked_about(load, form, first):
    lines = [form.format(t=t, a=first + t) for t in range(9)]
    with pytest.raises(InputError, match="--decimal"):
        load(lines)
    assert load(lines, decimal="point").columns["a"][1] == first + 1
    assert load(lines, decimal="comma").columns["a"][1] == (first + 1) / 1000


@pytest.mark.parametrize(
    ("cells", "values", "options"),
    [
        ("101,325.5|101,326.5", [101325.5, 101326.5], {}),
        ("999.5|1,000.5", [999.5, 1000.5], {}),
        ("999,999|1,000,000", [999999, 1e6], {}),
        ("1,234,567|1,234,568", [1234567, 1234568], {"decimal": "point"}),
        ("999,5|1.000,5", [999.5, 1000.5], {"decimal": "comma"}),
        ("101\xa0325|101'326", [101325, 101326], {}),
        ("0,125|1,125", [0.125, 1.125], {}),
    ],
)
def test_labelled_numbers_with_thousands(load, cells, values, options):
    lines = [f"t: {t}; a: {cell} m" for t, cell in enumerate(cells.split("|"))]
    assert load(lines, **options).columns["a"].tolist() == values


@pytest.mark.parametrize(
    ("rest", "options"), [(",140", {}), ("", {"log_format": "labelled", "separator": "comma"})]
)
def test_a_list_is_not_one_number(load, rest, options):
    lines = [f"t: {t} b: 120,13{t}{rest}" for t in range(3)]
    assert load(lines, mapping={"a": "b[1]"}, **options).columns["a"].tolist() == [130, 131, 132]


@pytest.mark.parametrize(
    ("name", "first", "seconds", "digits"),
    [
        ("Time", 45364.5, 1, 8),
        ("t", 45364.5, 1, 8),
        ("Time", 45364.5, 0.05, 10),
        ("Timestamp", 45364.5, 7, 5),
        ("Time", 45364.5, 300, 5),
        ("Time", 45364.5, 420, 10),
        ("Time", 45364, 3600, 6),
        ("Time", 0.5, 1, 8),
    ],
)
def test_a_spreadsheets_days_are_not_taken_as_seconds(load, name, first, seconds, digits):
    lines = [f"{name},a", *(f"{first + n * seconds / 86400:.{digits}f},{n}" for n in range(60))]
    with pytest.raises(InputError, match="--unit t=days"):
        load(lines)
    assert load(lines, units={"t": "days"}).dt[1:].mean() == pytest.approx(seconds, rel=0.005)


@pytest.mark.parametrize("first", [0, 45364.5])
@pytest.mark.parametrize("step", [0.001, 0.01, 0.02, 0.1, 1])
def test_seconds_of_the_day_stay_seconds(load, first, step):
    lines = ["Time,a", *(f"{first + n * step:.3f},{n}" for n in range(40))]
    assert_allclose(load(lines).dt[1:], step)


@pytest.mark.parametrize(
    "lines",
    [
        [">a:0:1.5", ">b:0:7", ">a:100:2.5", ">b:100:8"],
        ["Ready", ">a:0:1.5|g", ">b:2:7|np", ">state:on|t", ">a:100:2.5|g", ">b:101:8|np"],
        [">a:0:150§cm", ">b:7", ">a:100:250§cm", ">b:8", ">a:20"],
        [">a:0:1.5;100:2.5", ">b:0:7;100:8"],
        [">t:0", ">a:1.5§m", ">b:7|g", ">t:0.1", ">a:2.5§m", ">b:8|g"],
        [">t:0", ">a:1.5", ">b:7", ">t:0.1", ">a:2.5", ">b:8"],
        [f"10:00:00.000 -> >{point}" for point in ("a:0:1.5", "b:0:7", "a:100:2.5", "b:100:8")],
    ],
)
@pytest.mark.parametrize("log_format", [None, "labelled"])
def test_teleplot(load, lines, log_format):
    recording = load(lines, [Wanted("a", "m"), Wanted("b")], log_format=log_format)
    assert recording.t.tolist() == [0, 0.1]
    assert recording.columns["a"].tolist() == [1.5, 2.5]
    assert recording.columns["b"].tolist() == [7, 8]


def test_teleplot_with_two_rates_a_reboot_and_a_cut_ending(load):
    run = [">a:0:10.25", ">p:50:6:50|xy", *(f">a:{n}00:1{n}.25" for n in range(1, 5))]
    recording = load([*run, *run, ">a:500:1"], [*A, Wanted("p y")], end="")
    assert recording.t.tolist() == [0, 0.05, 0.1, 0.2, 0.3, 0.4] * 2
    assert np.flatnonzero(recording.starts).tolist() == [0, 6]
    assert_array_equal(recording.columns["p y"][:3], [np.nan, 6, np.nan])


def test_a_log_that_is_mostly_not_understood_is_refused(load):
    lines = ['{"t": 0, "a": 1}', *(f'{{"t": {n}, "a": 2' for n in range(1, 40))]
    with pytest.raises(InputError, match=r"Only 1 row.*39 lines.*--log-format"):
        load(lines)
    assert any("Only 1 row" in note for note in load(lines, log_format="json").notes)
    chatty = ["t,a", *(f"{n},1" + "\nSensor busy, retry in 5 ms, wait" * 10 for n in range(4))]
    assert len(load(chatty, separator=",")) == 4


@pytest.mark.parametrize(
    ("header", "row", "signs"),
    [
        ("lat,lon", "4807.0380,01131.0000", (1, 1)),
        ("lat,lon", "-4807.0380,-1131.0000", (-1, -1)),
        ("lat,lon", "4807.0380N,01131.0000W", (1, -1)),
        ("lat,ns,lon,ew", "4807.0380,S,01131.0000,E", (-1, 1)),
    ],
)
def test_degrees_and_minutes(load, header, row, signs):
    lines = [f"t,{header}", f"0,{row}", f"1,{row}"]
    with pytest.raises(InputError, match="--unit lat,lon=ddmm"):
        load(lines, PLACE)
    found = load(lines, PLACE, units={"lat,lon": "ddmm"}).columns
    assert_allclose([found["lat"][0], found["lon"][0]], np.multiply(signs, [48.1173, 11 + 31 / 60]))


def test_degrees_and_minutes_in_the_header(load):
    found = load(["t,lat (ddmm.mmmm),lon (dddmm.mmmm)", "0,4830.0,1115.0"], PLACE).columns
    assert (found["lat"][0], found["lon"][0]) == (48.5, 11.25)


@pytest.mark.parametrize(("row", "message"), [("0,0", "no fix"), ("-172.1,45.5", "swapped")])
def test_a_log_without_a_place_is_refused(load, row, message):
    with pytest.raises(InputError, match=message):
        load(["t,lat,lon", f"0,{row}"], PLACE)
    assert len(load(["t,lat,lon", f"0,{row}", "1,48.5,11.5"], PLACE)) == 2
