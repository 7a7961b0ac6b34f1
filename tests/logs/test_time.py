import pytest

from microbayes_host.errors import InputError
from microbayes_host.logs import LogOptions, Wanted, load_recording


@pytest.fixture
def timed(save):
    """Loads a log with the given header and times, separated by "|"."""

    def load(header, times, **options):
        body = "".join(f"{time},{row}.5\n" for row, time in enumerate(times.split("|")))
        path = save(f"{header},value\n{body}")
        return load_recording([path], [Wanted("value")], LogOptions(**options))

    return load


@pytest.mark.parametrize(
    ("header", "times", "steps"),
    [
        ("ticks_us", "1073735824|4000", [0.01]),
        ("t", "1.7e9|1700000000.01", [0.01]),
        ("t", "1700000000.000000001|1700000000.010000002", [0.010000001]),
        ("t", "0.1|0.3|0.3", [0.2, 0]),
        ("timestamp", "1700000000000|1700000000010", [0.01]),
        ("timestamp", "1700000000000001|1700000000010001", [0.01]),
        ("time", "1730000000000000100|1730000000010000100", [0.01]),
        ("Time [µs]", "0|250", [0.00025]),
        ("timeMs", "0|250", [0.25]),
        ("TimeUS", "0|250", [0.00025]),
        ("millis()", "4294967290|4", [0.01]),
        ("elapsed_min", "1|1.5", [30]),
        ("micros", "2147473648|2147483647|-2147473649", [0.009999, 0.01]),
        ("ms", "65500|65520|4|24", [0.02, 0.02, 0.02]),
        ("t", "4294.947296|4294.957296|0.0", [0.01, 0.01]),
        ("time", "23:59:59.5|00:00:00.25", [0.75]),
        ("time", "11:59:59 AM|12:00:01 PM|1:00:01 PM", [2, 3600]),
        ("time", "9:5:9|9:5:10", [1]),
        ("time", "59:59.5|00:00.5", [1]),
        ("when", "2024-03-01T10:00:00.123456789Z|2024-03-01T10:00:01Z", [0.876543211]),
        ("when", "2024-10-27 02:59:00+02:00|2024-10-27 02:00:00+01:00", [60]),
        ("when", "2024-03-01 10:00:00 UTC|2024-03-02 10:00:00 UTC", [86400]),
        ("when", "Thu Feb 29 23:59:59 2024|Fri Mar  1 00:00:00 2024", [1]),
        ("when", "31 Jan 2024 10:00|1 Feb 2024 10:01", [86460]),
        ("when", "1/31/2024 11:59:59 PM|2/1/2024|2/1/2024 12:00:01 AM", [1, 1]),
        ("date,time", "31.12.2024,23:59:59|02.01.2025,00:00:00", [86401]),
        ("time,date", "10:00:00,2024/3/1|10:00:00,2024/3/2", [86400]),
        ("date,time", "45352,10:00:00|45354,10:00:01", [172801]),
        ("date,time", "01/02/2024,10:00|01/02/2024,10:01", [60]),
        ("when", "20170413_084559|20170413_084601", [2]),
        ("time", "20170430235959|20170501000001", [2]),
        ("time", "114256|114257|114258|114259|114300.5", [1, 1, 1, 1.5]),
        ("t", "56|57|58|59|60|100", [1, 1, 1, 1, 40]),
        ("sec,nanosec", "1700000000,999999999|1700000001,1", [2e-9]),
        ("hour,minute,second", "10,0,59|10,1,0", [1]),
        ("date,millis", "2024-03-01,100|2024-03-01,200", [0.1]),
    ],
)
def test_steps_are_exact(timed, header, times, steps):
    recording = timed(header, times)
    assert recording.dt.tolist() == [0, *steps]
    assert recording.starts.sum() == 1


@pytest.mark.parametrize(
    ("header", "times", "hint", "options", "step"),
    [
        ("time", "1000|1020", "--unit t=", {"units": {"t": "ms"}}, 0.02),
        ("ticks", "1|2", "--unit t=", {"units": {"ticks": "us"}}, 1e-6),
        ("time", "1700000000|1700010007", "--unit t=", {"units": {"t": "us"}}, 0.010007),
        ("time", "10:11|10:12", "--unit t=min", {"units": {"t": "min"}}, 60),
        ("time", "10:11|10:12", "--unit t=s", {"units": {"t": "s"}}, 1),
        ("date", "01/02/2024|02/02/2024", "--date-order", {"date_order": "dmy"}, 86400),
        ("date", "01/02/2024|02/02/2024", "--date-order", {"date_order": "mdy"}, 31 * 86400),
        ("x", "5|3", "--rate", {"rate": 4}, 0.25),
        ("T", "21.5|21.4", "--rate", {"rate": 4}, 0.25),
        ("x", "5|7", "--map t=x", {"mapping": {"t": "x"}}, 2),
        ("ms", "970|980|990|985", "--wrap", {"late": "drop"}, 0.01),
    ],
)
def test_what_is_unclear_names_the_option_that_settles_it(
    timed, header, times, hint, options, step
):
    with pytest.raises(InputError, match=hint):
        timed(header, times)
    assert timed(header, times, **options).dt[1] == step


def test_a_header_in_capitals_keeps_its_clock(save):
    recording = load_recording([save("T,VALUE\n0,1\n10,2\n10,3\n")], [Wanted("value")])
    assert recording.dt.tolist() == [0, 10, 0]


def test_a_given_wrap(timed):
    assert timed("ms", "980|990|0|10", wrap=1000).t.tolist() == [0.98, 0.99, 1, 1.01]


def test_seconds_stay_the_logs_own(timed):
    assert timed("t", "3152.0999939441681|3152.2").t.tolist() == [3152.0999939441681, 3152.2]


@pytest.mark.parametrize(
    ("times", "starts"),
    [
        ("0|0.1|0.2|0|0.1", [0, 3]),
        ("2.3|2.4|2.5|2.6|2.1|2.2", [0, 4]),
        ("50|51|52|1|2|3|1|2", [0, 3, 6]),
        ("0|1|0|1", [0, 2]),
        ("0|1|2|0", [0, 3]),
        ("0|350|700|1050|0", [0, 4]),
    ],
)
def test_a_fall_to_near_the_start_is_a_reboot(timed, times, starts):
    recording = timed("t", times)
    assert recording.starts.nonzero()[0].tolist() == starts
    assert not recording.dt[recording.starts].any()
    assert recording.t.tolist() == [float(time) for time in times.split("|")]


def test_a_reboot_after_a_wrap(timed):
    recording = timed("ticks_us", "1073725824|1073735824|4000|14000|24000|100|10100")
    assert recording.t[recording.starts].tolist() == [1073.725824, 0.0001]


@pytest.mark.parametrize(
    ("times", "line", "dropped"),
    [
        ("1.00|1.00|0.99", 4, [1, 1]),
        ("1.00|1.01|0.99|1.02", 4, [1, 1.01, 1.02]),
        ("0|1|2|3|2.5|2.75|4", 6, [0, 1, 2, 3, 4]),
        ("10|11|12|13|4|15", 6, [10, 11, 12, 13, 15]),
        ("0|1|2|903|4|5|6", 6, [0, 1, 2, 4, 5, 6]),
        ("3|2|1|0", 3, [3]),
    ],
)
def test_late_rows_are_refused_dropped_or_sorted(timed, times, line, dropped):
    with pytest.raises(InputError, match=f"backwards at line {line}.*--late drop"):
        timed("t", times)
    assert timed("t", times, late="drop").t.tolist() == dropped
    assert timed("t", times, late="sort").t.tolist() == sorted(map(float, times.split("|")))
    assert (
        timed("t", times, late="restart").lines[1:][timed("t", times, late="restart").starts[1:]][0]
        == line
    )


def test_rows_without_a_time_are_reported(timed):
    recording = timed("t", "0||nan|3")
    assert recording.t.tolist() == [0, 3]
    assert "Left out 2 rows without a time: lines 3, 4." in recording.notes


def test_a_model_without_time_counts_rows(save):
    recording = load_recording([save("value\n5\n6\n")], [Wanted("value")], needs_time=False)
    assert recording.dt.tolist() == [0, 1]


def test_logs_merge_by_time(save):
    first = save("t,a\n1700000000.00,1\n1700000000.02,2\n", "first.csv")
    second = save("time_ms,b\n1700000000010,3\n1700000000020,4\n", "second.csv")
    recording = load_recording([first, second], [Wanted("a"), Wanted("b")])
    assert recording.dt.tolist() == [0, 0.01, 0.01]
    assert str(recording.columns["a"].tolist()) == "[1.0, nan, 2.0]"
    assert str(recording.columns["b"].tolist()) == "[nan, 3.0, 4.0]"


def test_merging_keeps_both_readings_of_one_moment(save):
    paths = [save("t,a\n1,3\n2,4\n", "late.csv"), save("t,a\n0,1\n1,2\n", "early.csv")]
    assert load_recording(paths, [Wanted("a")]).columns["a"].tolist() == [1, 3, 2, 4]


@pytest.mark.parametrize(
    ("other", "message"),
    [("t,b\n1700000000,1\n", "do not share a clock"), ("t,b\n0,1\n1,1\n2,1\n0,1\n", "reboots")],
)
def test_logs_that_cannot_merge(save, other, message):
    with pytest.raises(InputError, match=message):
        load_recording([save("t,a\n0,1\n"), save(other, "b.csv")], [Wanted("a"), Wanted("b")])
