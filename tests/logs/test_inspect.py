import csv
import json

import numpy as np
import pytest
from click.testing import CliRunner

from microbayes_host.cli import main
from microbayes_host.logs import write_csv


def inspect(*arguments):
    return CliRunner().invoke(main, ["inspect", *map(str, arguments)])


def read_back(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


def test_it_shows_runs_skipped_lines_and_what_is_unclear(save):
    log = save("Hello\nmillis,a (ft)\n100,1\n200,2\n300,3\n290,4\nmillis,a (ft)\n50,5\n")
    result = inspect(log)
    assert result.exit_code == 0
    for expected in (
        "5 rows, 2 columns, 2 lines skipped",
        "2, of 4, 1 rows",
        "backwards at line 6",
    ):
        assert expected in result.output
    summary = json.loads(inspect(log, "--json").stdout)
    assert (summary["rows"], summary["columns"], summary["skipped"]) == (5, ["millis", "a (ft)"], 2)
    assert json.loads(inspect(log, "--json", "--late", "drop").stdout)["rows"] == 4


def test_out_keeps_the_files_own_units_and_digits(save, tmp_path):
    log = save("time;a (ft);state\n1730000000000000100;1,5;=1+1\n1730000000010000100;;up\n")
    assert inspect(log, "--out", tmp_path / "out.csv").exit_code == 0
    assert read_back(tmp_path / "out.csv") == [
        ["time", "a (ft)", "state"],
        ["1730000000000000100", "1.5", "'=1+1"],
        ["1730000000010000100", "", "up"],
    ]


def test_only_picks_one_sensor(save):
    log = save("t,sensor,value\n0,temp,20\n0,hum,50\n1,temp,21\n1,hum,51\n")
    assert "--only" in inspect(log).output
    summary = json.loads(inspect(log, "--json", "--only", "sensor=Temp").stdout)
    assert (summary["rows"], summary["column_details"][2]["most"]) == (2, 21)


@pytest.mark.parametrize(
    "options",
    [
        ["--rate", "0"],
        ["--rate", "nan"],
        ["--map", "t"],
        ["--map", "t=x"],
        ["--only", "a=9"],
        ["--separator", "ab"],
    ],
)
def test_a_bad_option_is_bad_input(save, options):
    result = inspect(save("t,a\n0,1\n"), *options)
    assert result.exit_code == 2
    assert options[0] in result.stderr


def test_out_never_replaces_the_log(save):
    log = save("t,a\n0,1\n")
    assert inspect(log, "--out", log).exit_code == 2
    assert log.read_text() == "t,a\n0,1\n"


def test_written_names_stay_text(tmp_path):
    names = ["=cmd()", "+a", "@b", 'c,"d"', "e\nf"]
    write_csv(tmp_path / "out.csv", {name: np.array([-0.1]) for name in names})
    assert read_back(tmp_path / "out.csv") == [
        ["'=cmd()", "'+a", "'@b", 'c,"d"', "e f"],
        ["-0.1"] * 5,
    ]


def test_the_shared_logs_read_as_expected(shared, tmp_path):
    for name, expected in json.loads((shared / "logs/expected.json").read_text()).items():
        result = inspect(shared / "logs" / name, "--json", "--out", tmp_path / "out.csv")
        assert json.loads(result.stdout)["rows"] == expected["rows"], name
        last = [float(cell) for cell in read_back(tmp_path / "out.csv")[-1]]
        for value in expected["last_row_holds"]:
            assert pytest.approx(value, abs=1e-9) in last, name
