import json
from dataclasses import replace

import numpy as np
import pytest

from microbayes_host import run
from microbayes_host.logs import write_csv
from microbayes_host.report import write_report
from microbayes_host.tuning.fit import tune
from microbayes_host.twin import Estimates

TRACES = "return JSON.stringify(document.querySelector(arguments[0]).data)"


@pytest.fixture
def show(browser, tmp_path):
    def open_page(result, *arguments, **options):
        write_report(result, tmp_path / "report.html", *arguments, **options)
        browser.get((tmp_path / "report.html").as_uri())

    yield open_page
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def traces(browser, chart=".chart"):
    return {trace["name"]: trace for trace in json.loads(browser.execute_script(TRACES, chart))}


def until(browser, condition):
    from selenium.webdriver.support.wait import WebDriverWait

    WebDriverWait(browser, 60, 0.1).until(lambda _: condition())


def test_it_shows_the_run_and_zooms_with_the_mouse(browser, show, checked, log):
    from selenium.webdriver import ActionChains

    show(checked, [log])
    drawn = traces(browser)
    assert drawn["estimate"]["y"] == pytest.approx(checked.estimates.x[:, 0], abs=1e-5)
    assert drawn["truth"]["y"] == pytest.approx(checked.rows.truth["level"], abs=1e-5)
    assert (len(drawn["reading"]["x"]), drawn["rejected"]["x"]) == (299, [100])
    assert drawn["rejected"]["y"][0] < 10020 < 1e6 < drawn["rejected"]["customdata"][0]
    area = browser.find_element("css selector", ".chart .nsewdrag")
    drag = ActionChains(browser).move_to_element(area).click_and_hold()
    drag.move_by_offset(50, 0).move_by_offset(50, 0).release().perform()
    until(browser, lambda: len(traces(browser)["estimate"]["x"]) < 50)
    browser.execute_script("scrollTo(0, document.body.scrollHeight)")
    spans = "return [...document.querySelectorAll('.chart')].map(c => c.layout?.xaxis.range)"
    until(browser, lambda: (found := browser.execute_script(spans))[-1] == found[0])
    browser.execute_script("scrollTo(0, 0)")
    ActionChains(browser).double_click(area).perform()
    until(browser, lambda: len(traces(browser)["estimate"]["x"]) == 300)


def test_names_stay_text(browser, show, tmp_path):
    name = "</script><img src=x onerror=document.title=1><b>$x^$"
    model, log = tmp_path / "<i>m.py", tmp_path / "<u>&amp;.csv"
    model.write_text(
        "from microbayes import LinearModel\n"
        f"model = LinearModel([[1]], [[1]], 1, 1, states=[{name!r}], readings=['v'], "
        f"units={{{name!r}: '<s>'}})"
    )
    write_csv(log, {"v": np.random.default_rng(0).normal(size=50)})
    tuning = tune(model, log)
    show(run(tuning.model, log), [log], tuning=tuning)
    assert browser.title == "<i>m on <u>&amp;.csv"
    assert browser.find_element("tag name", "b").text == f"{name} (<s>)"
    assert browser.execute_script("return document.querySelectorAll('img, i, u, s').length") == 0
    assert len(traces(browser)["estimate"]["x"]) == 50


def test_a_planar_model_has_a_path_that_zooms(browser, show, tmp_path):
    turn = np.linspace(0, 6, 200)
    columns = {"t": turn * 50, "lat": 50 + np.sin(turn) / 1e3, "lon": 8 + np.cos(turn) / 1e3}
    write_csv(tmp_path / "drive.csv", columns)
    result = run("gps", tmp_path / "drive.csv")
    show(result)
    path = traces(browser, ".path")["estimate"]
    assert np.c_[path["x"], path["y"]] == pytest.approx(result.estimates.x[:, :2], abs=1e-4)
    box = {"xaxis.range": [-10, 10], "yaxis.range": [0, 10]}
    browser.execute_script("Plotly.relayout(document.querySelector('.path'), arguments[0])", box)
    until(browser, lambda: 2 < len(traces(browser, ".path")["estimate"]["x"]) < 100)


def test_a_million_rows_draw_few_points_and_zoom_to_every_one(browser, show, log):
    short, count = run("level", log), 1_000_000
    t, z = np.arange(count, dtype=float), np.random.default_rng(0).normal(size=(count, 1))
    z[654_321] = 4000
    estimates = Estimates.blank(short.model.model, count)
    estimates.outcomes[:] = 1
    columns = {"t": t, "dt": np.ones(count), "z": z, "u": z[:, :0], "starts": t == 0, "lines": t}
    show(replace(short, rows=replace(short.rows, truth={}, **columns), estimates=estimates))
    readings = traces(browser)["reading"]
    assert len(readings["x"]) <= 2400
    assert np.mean(np.abs(readings["y"]) < 2) > 0.85
    assert readings["x"][np.argmax(readings["y"])] == 654_321
    zoom = "Plotly.relayout(document.querySelector('.chart'), {'xaxis.range': [5000, 5100]})"
    browser.execute_script(zoom)
    until(browser, lambda: len(traces(browser)["reading"]["x"]) < 200)
    assert traces(browser)["reading"]["y"] == pytest.approx(z[4999:5102, 0], abs=1e-6)
