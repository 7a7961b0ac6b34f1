"""One small table, saved in many ways, must always read the same."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from microbayes_host.logs import LogOptions, Wanted, load_recording
from microbayes_host.logs.reader import read_table

T, A, B = [0.0, 0.5, 1.0, 1.5], [1.25, -2.5, 3.75, 4.5], [1013.25, 1012.5, 1011.75, 1010.5]
BOOT = "ets Jun  8 2016 00:22:57\n\nrst:0x1 (POWERON_RESET),boot:0x13\nload:0x3fff0030,len:1184\n"


def rows(form):
    return "".join(form.format(t=t, a=a, b=b) + "\n" for t, a, b in zip(T, A, B, strict=True))


BODY = rows("{t},{a},{b}")
CSV = "t,a,b\n" + BODY
SEMICOLONS = CSV.replace(",", ";").replace(".", ",")
SHAPES = {
    "plain": CSV,
    "tabs": CSV.replace(",", "\t"),
    "doubled tabs": "t\ta\tb\n" + rows("{t}\t\t{a}\t\t{b}"),
    "bars": CSV.replace(",", " | "),
    "spaces": "   t      a    b\n" + rows("{t:5} {a:7} {b:9}"),
    "spaces with units": "t (s) a (V) b [hPa]\n" + rows("{t} {a} {b}"),
    "colons": CSV.replace(",", ":"),
    "markdown": "| t | a | b |\n|---|---|---|\n" + rows("| {t} | {a} | {b} |"),
    "decimal commas": SEMICOLONS,
    "decimal commas and tabs": SEMICOLONS.replace(";", "\t"),
    "decimal commas and spaces": SEMICOLONS.replace(";", " "),
    "quoted decimal commas": "t,a,b\n"
    + rows('"{t}";"{a}";"{b}"').replace(".", ",").replace(";", ","),
    "thousands": "t,a,b\n" + rows('{t},{a},"{b:,}"'),
    "thousands points": SEMICOLONS.replace(";10", ";1.0"),
    "thousands spaces": SEMICOLONS.replace(";10", ";1\xa00"),
    "typographic minus": CSV.replace("-", "−"),
    "quoted": '"t","a","b"\n' + rows('"{t}","{a}","{b}"'),
    "rows in one cell": '"t,a,b"\n' + rows('"{t},{a},{b}"'),
    "capitals": CSV.upper(),
    "windows": CSV.replace("\n", "\r\n"),
    "doubled returns": CSV.replace("\n", "\r\r\n"),
    "old mac": CSV.replace("\n", "\r"),
    "no final newline": CSV.rstrip(),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": CSV.encode("utf-16"),
    "utf-16 unmarked": CSV.encode("utf-16-be"),
    "utf-32": CSV.encode("utf-32"),
    "legacy": ("t,a (°C),b\n" + BODY).encode("cp1252"),
    "noise like a mark": b"\xff\xfe\x00\x83\n" + CSV.encode(),
    "erased flash": CSV.encode() + b"\xff" * 200_000,
    "zero filled": CSV.encode() + b"\0" * 200_000,
    "title": "Flight 12, 3 May\nRate,50,\nDevice,4,2\n\n" + CSV,
    "many details": "".join(f"Setting_{n},{n}\n" for n in range(60)) + CSV,
    "long preamble": "waiting for the sensor\n" * 2000 + CSV,
    "sep line": "sep=;\n" + SEMICOLONS,
    "comments": "# made by a logger, 1, 2\n# t, a, b\n" + rows("{t},{a},{b}\n# 1,2,3"),
    "trailing comments": CSV.replace("1012.5", "1012.5 # moved, twice"),
    "unit row": "t,a,b\ns,V,hPa\n" + BODY,
    "type row": "t,a,b\nfloat,float,float\n" + BODY,
    "group row": "Clock,Sensors,\n" + CSV,
    "chatter below header": "t,a,b\nReady, steady, go\n" + BODY,
    "repeated headers": rows("t,a,b\n{t},{a},{b}"),
    "empty rows": "t,a,b\n" + rows("{t},{a},{b}\n\n,,\n  "),
    "trailing separator": "t,a,b\n" + rows("{t},{a},{b},"),
    "trailing separator in header": "t,a,b,\n" + BODY,
    "optional note": "t,a,b,note\n" + BODY.replace("1012.5", "1012.5,apogee"),
    "broken note": "t,note,a,b\n" + rows('{t},"two, and\nlines",{a},{b}'),
    "text first": "state,t,a,b\n" + rows("idle,{t},{a},{b}") + "Total,3,7,4048\n",
    "text with settings": "t,a,b,config\n" + rows("{t},{a},{b},gain=2"),
    "index": ",t,a,b\n" + rows("7,{t},{a},{b}"),
    "totals": CSV + "Total,7,4048\n",
    "units in cells": "t,a,b\n" + rows("{t}s,{a} V,{b} hPa"),
    "boot text": BOOT * 3 + CSV + BOOT,
    "escape codes": "\x1b[2J\x1b]0;title\x07t,a,b\n" + rows("\x1b[32m{t},{a},{b}\x1b[0m"),
    "cut lines": "5,1\n" + CSV + "2.0,5.5",
    "cut number": "t,a,b\n" + rows("{t},{a},{b:.2f}") + "2.0,5.5,10",
    "joined lines": CSV + "2.0,5.5,102.5,6.5,1009.0\n",
    "header with other separator": "t, a, b\n" + rows("{t}\t{a}\t{b}"),
    "tuples": "t,a,b\n" + rows("({t}, {a}, {b})"),
    "nested tuples": "('t', 'a', 'b')\n" + rows("({t}, ({a}, {b}))"),
    "lists": "t a b\n" + rows("[{t} {a} {b}]"),
    "printed bytes": "b't,a,b\\r\\n'\n" + rows("b'{t},{a},{b}\\r\\n'"),
    "monitor stamps": "10:00:00.000 -> t,a,b\n" + rows("10:00:0{t}00 -> {t},{a},{b}"),
    "bracketed stamps": "t,a,b\n" + rows("[2024-03-01 10:00:0{t}] {t},{a},{b}"),
    "date and clock with spaces": "date time a b\n" + rows("2024-03-01 10:00:0{t} {a} {b}"),
    "plotter": rows("t:{t},a:{a},b:{b}"),
    "plotter with tabs": rows("t:\t{t}\ta:\t{a}\tb:\t{b}"),
    "print with labels": "Sensor ready\n" + rows("t: {t} a: {a} b: {b}"),
    "equals and units": rows("t = {t} s, a = {a} V, b = {b} hPa"),
    "units without commas": rows("t={t}s a={a}V b={b}hPa"),
    "bare labels": rows("t {t} a {a} b {b}"),
    "labels as cells": rows("t,{t},a,{a},b,{b}"),
    "labels and decimal commas": rows("t: {t}; a: {a}; b: {b}").replace(".", ","),
    "labels and words": rows("t={t} mode=idle a={a} b={b}"),
    "labels and warnings": BOOT + rows("t: {t}, a: {a}, b: {b}\nWarning: above 50 cm"),
    "cut labels": "5, b: 1.5\n" + rows("t: {t}, a: {a}, b: {b}") + "t: 2.0, a: 5",
    "a line each": rows("t = {t} s\na = {a} *C\nb = {b} hPa\n"),
    "teleplot": rows(">t:{t}\n>a:{a}\n>b:{b}"),
    "python logging": rows("2024-03-01 10:00:0{t}00 INFO a={a} b={b}").replace(".500", ",500"),
    "esp-idf": "I (31) boot: chip revision: 3\n"
    + "".join(f"I ({int(t * 1000)}) main: a={a} b={b}\n" for t, a, b in zip(T, A, B, strict=True)),
    "zephyr": rows("[00:00:0{t}00,000] <inf> main: a: {a}, b: {b}"),
    "json lines": rows('{{"t": {t}, "a": {a}, "b": "{b}", "note": null}}') + '{"t": 2.0, "a',
    "json after a topic": rows('home/imu {{"t":{t},"a":{a},"b":{b}}}'),
    "dictionaries": rows("{{'t': {t}, 'a': {a}, 'b': {b}, 'ok': True, 'c': (None, nan)}}"),
    "json array": json.dumps([{"t": t, "a": a, "b": b} for t, a, b in zip(T, A, B, strict=True)]),
    "indented json": json.dumps(
        [{"t": t, "a": a, "b": b} for t, a, b in zip(T, A, B, strict=True)], indent=1
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_same_table_in_any_shape(save, shape):
    wanted = [Wanted("a", required=True), Wanted("b", required=True)]
    recording = load_recording([save(SHAPES[shape])], wanted)
    assert recording.t.tolist() == T
    assert recording.columns["a"].tolist() == A
    assert recording.columns["b"].tolist() == B


NAN = np.nan
LAST_ROWS = [
    ("1,2\n3,4\n", {"column 1": 3, "column 2": 4}),
    ("a,b,1,2\n" * 3, {"column 1": "a", "column 2": "b", "column 3": 1, "column 4": 2}),
    (",5\n,6\n".replace("\n", ",7\n"), {"column 1": NAN, "column 2": 6, "column 3": 7}),
    ("A,1,2\nG,3,4\nA,5,6\nG,7,8\n", {"A[0]": 5, "A[1]": 6, "G[0]": 7, "G[1]": 8}),
    ("X0.5 Y-0.1\nX1.5 Y-2.1\n", {"X": 1.5, "Y": -2.1}),
    ("100: 1.5, 2\n200: 2.5, 3\n", {"column 1": 200, "column 2": 2.5, "column 3": 3}),
    ("Temp:1\nTEMP:2\n", {"Temp": 2}),
    ("('21.5C', '45%')\n", {"column 1 (C)": 21.5, "column 2 (%)": 45}),
    ("Data: (Time, Alt (ft))\n0, 5\n", {"Time": 0, "Alt (ft)": 5}),
    ("7\n8\n9\n", {"column 1": 9}),
    ("d\n79,0\n74,5\n", {"d": 74.5}),
    ("d\n1\nnan\n", {"d": NAN}),
    ("ready\n23 cm\n24 cm\n", {"ready (cm)": 24}),
    ("Distance 23 cm\nDistance 24 cm\n", {"Distance (cm)": 24}),
    ("Distance: 23cm\n", {"Distance (cm)": 23}),
    ("Distance: 23\nOut of range\nDistance: nan\n", {"Distance": NAN}),
    ("CO2: 400 ppm PM2.5: 3\nCO2: 410 ppm PM2.5: 4\n", {"CO2 (ppm)": 410, "PM2.5": 4}),
    ("Sensor 1: 5 | Sensor 2: 6\nSensor 1: 7 | Sensor 2: 8\n", {"Sensor 1": 7, "Sensor 2": 8}),
    ("a/g:\t1\t2\na/g:\t3\t4\n", {"a/g[0]": 3, "a/g[1]": 4}),
    (
        "acc: (1, 2) gyro: (3, 4)\nacc: (5, 6) gyro: (7, 8)\n",
        {"acc[0]": 5, "acc[1]": 6, "gyro[0]": 7, "gyro[1]": 8},
    ),
    (
        "1,2 | 3,4\n5,6.5 | 7,8\n" * 2,
        {"column 1": 5, "column 2": 6.5, "column 3": 7, "column 4": 8},
    ),
    (
        "Temp: 9 degC\n\n"
        + "".join(f"Accel X: {n}, Y: 2 m/s^2\nTemp: 2{n} degC\n\n" for n in range(4)),
        {"Accel X (m/s^2)": 3, "Accel Y (m/s^2)": 2, "Temp (degC)": 23},
    ),
    (
        "Acc: X=1 Y=2 Gyro: X=3 Y=4\nAcc: X=5 Y=6 Gyro: X=7 Y=8\n",
        {"Acc X": 5, "Acc Y": 6, "Gyro X": 7, "Gyro Y": 8},
    ),
    ("t,a,b\n0,1,2\n1,ERR,#DIV/0!\n", {"t": 1, "a": NAN, "b": NAN}),
    ("t,a,b\n0,1,2\n1,inf,0x1F\n", {"t": 1, "a": np.inf, "b": 31}),
    ("t,a,b\n0,1,2\n1,3,4\n2,5x#,6\n", {"t": 2, "a": NAN, "b": 6}),
    ("t,a,b\n0,1\n1,2,3\n2,3\n3,4,5\n4,5,6\n5,6,7\n6,7\n", {"t": 6, "a": 7, "b": NAN}),
    (",G,,A,\nt,x,y,x,y\n0,1,2,3,4\n", {"t": 0, "G x": 1, "G y": 2, "A x": 3, "A y": 4}),
    ("1,2\n3,4\n5,6\nms,a\n1,8\n", {"ms": 1, "a": 8}),
    ("t,1,2\n0.5,3,4\n", {"t": 0.5, "1": 3, "2": 4}),
    ("t;v\n0,5;1.120\n1,5;963,5\n2,5;1.160\n", {"t": 2.5, "v": 1160}),
    ('t,v\n1,963\n2,"1,120"\n', {"t": 2, "v": 1120}),
]


@pytest.mark.parametrize(("text", "expected"), LAST_ROWS)
def test_names_and_last_row(save, text, expected):
    table = read_table(save(text))
    assert {column.title for column in table.columns} == set(expected)
    for column in table.columns:
        assert_array_equal(column.values[-1], expected[column.title])


def test_skipped_lines_have_reasons_and_numbers(save):
    text = "Title\nt,a\n0,1\n\n# note\nMPY: soft reboot\nt,a\n1,2\n2\n3,4,5\nhello\n4,5\n"
    table = read_table(save(text))
    assert table.lines.tolist() == [3, 8, 12]
    assert {reason: list(lines) for reason, lines in table.findings.skipped.items()} == {
        "above the table": [1],
        "comment": [5],
        "boot text": [6],
        "repeated header": [7],
        "cut off": [9],
        "too many cells": [10],
        "other text": [11],
    }


def test_damage_deep_in_a_long_log_costs_only_its_own_lines(save):
    lines = ["t,a"] + [f"{n},{n * 2}" for n in range(60_000)]
    lines[30_001], lines[45_001] = "Brownout", "45000,"
    recording = load_recording([save("\n".join(lines) + "\n")], [Wanted("a")])
    assert len(recording) == 59_999
    assert_array_equal(recording.lines, recording.t + 2)
    assert recording.t[np.isnan(recording.columns["a"])].tolist() == [45_000]


def test_a_named_encoding_and_skipped_lines(save):
    path = save("1;2\n3;4\nt;высота\n0;5\n".encode("cp1251"))
    table = read_table(path, LogOptions(encoding="cp1251", skip_lines=2))
    assert [column.title for column in table.columns] == ["t", "высота"]
    assert table.lines.tolist() == [4]


def sentence(body):
    checksum = np.bitwise_xor.reduce(list(body.encode()))
    return f"${body}*{checksum:02X}\r\n"


def test_either_part_of_a_mixed_log(save):
    fix = "GPRMC,00000{}.00,A,4530.0000,N,00715.0000,W,2.0,0.0,010125,,,A"
    path = save("".join(sentence(fix.format(n)) + "$IMU,1,2.5\n" * 4 for n in range(3)))
    assert "--log-format nmea" in read_table(path).findings.notes[0]
    assert len(read_table(path)) == 12
    assert len(read_table(path, LogOptions(log_format="nmea"))) == 3


def test_nmea_joins_sentences_and_drops_bad_ones(save):
    fix = "GNGGA,{},4530.0000,N,00715.0000,W,{},08,0.9,{},M,46.9,M,,"
    text = (
        sentence(fix.format("235958.50", 0, 1))
        + sentence(fix.format("235959.50", 1, 545.4))
        + sentence(fix.format("000000.00", 1, 777)).replace("777", "778")
        + sentence(fix.format("000000.25", 1, 999))[:-7]
        + sentence("GNRMC,000000.50,A,4530.0000,N,00715.0000,W,2.0,0.0,010125,,,A")
        + sentence(fix.format("000000.50", 1, 546.4))
    )
    wanted = [Wanted("lat", "deg"), Wanted("lon", "deg"), Wanted("altitude", "m")]
    recording = load_recording([save(text)], wanted)
    assert recording.t.tolist() == [0, 1]
    assert {name: values.tolist() for name, values in recording.columns.items()} == {
        "lat": [45.5, 45.5],
        "lon": [-7.25, -7.25],
        "altitude": [545.4, 546.4],
    }
    assert "Skipped 1 line (bad checksum): line 3." in recording.notes
