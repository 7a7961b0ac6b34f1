import contextlib
import json
import re
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from microbayes_host.errors import InputError
from microbayes_host.logs import LogOptions, Wanted, load_recording, write_csv
from microbayes_host.logs.cells import ColumnReader
from microbayes_host.logs.fixed_point import parse_fixed_point
from microbayes_host.logs.inspection import inspect_log

pytestmark = pytest.mark.filterwarnings("error")
reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])

CELLS = st.sampled_from(
    [
        *[
            "0",
            "1",
            "2",
            "-3",
            "4.5",
            "6,5",
            "1,234",
            "1.234",
            "1e308",
            "-1e308",
            "1e-320",
            "inf",
            "-inf",
            "nan",
            "0x1F",
            "٣",
            "²",
            "1_0",
            "65535",
        ],
        *[
            "t",
            "time",
            "ms",
            "value",
            "date",
            "hour",
            "min",
            "sec",
            "nsec",
            "lat",
            "(s)",
            "[g]",
            "cm",
            "a:",
            "b=",
            "#",
            "%",
            '"',
            "'",
            "(",
            ")",
            "{",
            "}",
            "[",
            "]",
        ],
        *[
            "10:11",
            "10:11:12",
            "9999:99:99",
            "2024-03-01",
            "01/02/24",
            "2024-03-01T10:11:12Z",
            "0000-00-00",
        ],
        *("", " ", "9" * 19, "1700000000.123456789", "1730000000000000100", "45352.5", "\x1b["),
        *('{"t":', '"value":', "$GPRMC", "$GPGGA", "235958", "A", "2000.0", "S", "*4A", "->"),
    ]
)
SEPARATORS = st.sampled_from([",", ";", "\t", " ", "|", ":", ""])
SOUP = st.builds(
    lambda header, rows, separator: "\n".join(map(separator.join, [header, *rows])).encode(),
    st.sampled_from([[], ["t", "value"], ["time", "value"], ["date", "time"], ["sec", "nsec"]]),
    st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=8),
    SEPARATORS,
)
OPTIONS = st.builds(
    LogOptions,
    mapping=st.sampled_from([{}, {}, {"t": "1"}]),
    units=st.sampled_from([{}, {}, {"t": "ms"}, {"t": "h"}]),
    rate=st.sampled_from([None, None, 3.0]),
    late=st.sampled_from(["refuse", "drop", "sort", "restart"]),
    wrap=st.sampled_from([None, None, 0, 10]),
    separator=st.sampled_from([None, None, None, ",", "space"]),
    decimal=st.sampled_from([None, None, "comma", "point"]),
)


@settings(reusing_files, max_examples=600)
@given(st.binary(max_size=200) | st.text().map(str.encode) | SOUP | SOUP, OPTIONS)
def test_any_bytes_give_a_table_or_a_clear_error(save, data, options):
    path = save(data)
    with contextlib.suppress(InputError):
        inspection = inspect_log(path, options)
        json.dumps(inspection.summary(), allow_nan=False)
        write_csv(path.with_name("out.csv"), inspection.columns())
        recording = load_recording([path], [Wanted("value")], options)
        assert len(recording) > 0 and recording.starts[0]
        assert np.isfinite(recording.t).all() and (recording.dt >= 0).all()
        assert all(len(values) == len(recording) for values in recording.columns.values())


@reusing_files
@given(st.lists(st.tuples(st.floats(), st.floats()), min_size=1, max_size=20))
def test_what_is_written_reads_back_exactly(tmp_path, pairs):
    a, b = np.array(pairs).T
    write_csv(tmp_path / "out.csv", {"t": np.arange(len(a)) / 7, "a": a, "b": b})
    recording = load_recording([tmp_path / "out.csv"], [Wanted("a"), Wanted("b")])
    assert_array_equal(recording.t, np.arange(len(a)) / 7)
    assert_array_equal(recording.columns["a"], a)
    assert_array_equal(recording.columns["b"], b)


@settings(reusing_files, max_examples=300)
@given(
    st.lists(
        st.lists(st.integers(-(10**6), 10**6), min_size=2, max_size=2), min_size=2, max_size=9
    ),
    st.sampled_from([(",", "."), (", ", "."), (";", "."), (";", ","), ("\t", ","), ("  ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.lists(
        st.tuples(st.integers(0, 9), st.sampled_from(["", "# 1,2", "Ready", "got 2 of 3"])),
        max_size=2,
    ),
)
def test_the_way_of_saving_does_not_matter(save, rows, marks, encoding, newline, noise):
    separator, point = marks
    lines = [separator.join(["Time (s)", "a (°)", "b"])]
    for index, row in enumerate(rows):
        cells = [f"{value / 100:.2f}".replace(".", point) for value in (index, *row)]
        lines.append(separator.join(cells))
    for position, line in noise:
        lines.insert(position, line)
    path = save((newline.join(lines) + newline).encode(encoding))
    recording = load_recording([path], [Wanted("a"), Wanted("b")])
    assert_array_equal(np.transpose(list(recording.columns.values())), np.array(rows) / 100)


@reusing_files
@given(
    st.integers(0, 4 * 10**9),
    st.integers(0, 9),
    st.lists(st.integers(0, 10**6), min_size=1, max_size=6),
)
def test_steps_are_the_exact_differences_rounded_once(save, start, decimals, steps):
    ticks = (start * 10**decimals + np.cumsum([0, *steps])).tolist()
    body = "".join(f"{Decimal(tick).scaleb(-decimals):f},1.5\n" for tick in ticks)
    recording = load_recording([save("t,value\n" + body)], [Wanted("value")])
    assert recording.dt.tolist() == [0] + [step / 10**decimals for step in steps]


PLAIN_CELLS = st.text("0123456789.- ", max_size=4) | st.from_regex(
    r" ?-?[0-9]{1,20}(\.[0-9]{1,20})?", fullmatch=True
)


@settings(max_examples=400)
@given(st.lists(st.lists(PLAIN_CELLS, min_size=2, max_size=2), min_size=1, max_size=2))
def test_the_short_cut_agrees_with_float_or_declines(rows):
    readers = [ColumnReader(["1.5"], LogOptions(), set())] * 2
    blocks = parse_fixed_point("\n".join(map(",".join, rows)), ",", readers)
    assert blocks or not all(re.fullmatch(r"-?\d{1,7}(\.\d{1,7})?", c) for r in rows for c in r)
    if blocks:
        expected = [[float(cell or "nan") for cell in row] for row in rows]
        assert_array_equal(np.transpose([block.values for block in blocks]), expected)


def test_the_short_cut_rounds_long_decimals_as_float_does():
    random = np.random.default_rng(1)
    digits, places = random.integers(-(2**62), 2**62, 20_000), random.integers(1, 21, 20_000)
    cells = [f"{Decimal(int(d)).scaleb(-int(p)):f}" for d, p in zip(digits, places, strict=True)]
    ties = [f"{2**52 + n}.5" for n in range(8)] + [f"{2**53 + n}.0" for n in range(8)]
    cells += [*ties, "1.5e-05", "inf"]
    readers = [ColumnReader([sample], LogOptions(), set()) for sample in ("1.5", "word")]
    numbers, words = parse_fixed_point("\n".join(f"{cell},é-1.2" for cell in cells), ",", readers)
    assert numbers.values.tolist() == list(map(float, cells))
    assert set(words.values) == {"é-1.2"}
