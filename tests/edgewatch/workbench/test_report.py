"""The reports, drawn by a real browser."""

import sys
from pathlib import Path

import numpy as np
import pytest

from edgewatch.workbench.simulators import valve_cycle

MARKUP = "<b>a</b> &amp; </script><i>"
GOOD = ("good0.csv", "good1.csv")


@pytest.fixture
def report(browser, edgewatch):
    """Run a command, and give its page once every chart is drawn. An error or a request fails the test."""
    page, troubles = browser.new_page(viewport={"width": 1000, "height": 2000}), []
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("request", lambda request: request.is_navigation_request() or troubles.append(request.url))

    def report(*arguments):
        result = edgewatch(*arguments, "--report", "out.html")
        assert result.code == 0, result.err
        page.goto(Path("out.html").resolve().as_uri())
        for chart in page.locator(".chart").all():
            chart.evaluate("chart => chart.scrollIntoView()")
            chart.locator(".main-svg").first.wait_for()
        return page

    yield report
    page.close()
    assert not troubles


@pytest.fixture
def cycles(edgewatch):
    random = np.random.default_rng(0)
    for name in GOOD:
        np.savetxt(name, valve_cycle(random), header="current", comments="")
    live = np.concatenate([valve_cycle(random, stuck=k == 1) for k in range(3)])
    np.savetxt("live.csv", live, header="current", comments="")


def traces(page, number):
    return page.locator(".chart").nth(number).evaluate("chart => chart.data")


def test_a_replay_shows_the_alert_the_red_samples_and_the_boxes(report, edgewatch, cycles):
    edgewatch("train", "box", *GOOD, "-o", "m.toml")
    page = report("replay", "live.csv", "--model", "m.toml")
    assert "current is off its usual cycle" in page.inner_text("table")
    assert 1000 <= min(traces(page, 0)[1]["x"]) < 2000
    assert [trace["type"] for trace in traces(page, 2)] == ["mesh3d", *["scatter3d"] * 3]
    assert page.locator(".chart canvas").count()
    assert not page.locator(".no-webgl").count()


@pytest.mark.parametrize(("kind", "features", "views"), [("path", 1, 1), ("box", 2, 1), ("box", 4, 2)])
def test_a_training_report_draws_any_number_of_features(report, cycles, kind, features, views):
    chains = [f"--features=f{k}=smooth({5 * k + 5})" for k in range(features)]
    page = report("train", kind, GOOD[0], "-o", "m.toml", *chains)
    assert page.locator(".chart").count() == views + 2


def test_a_model_of_several_series_is_drawn_on_the_plane_with_its_anomalies_in_red(report, edgewatch):
    values = np.random.default_rng(0).normal(0, 1, (600, 3))
    np.savetxt("good.csv", values, delimiter=",", header="a,b,c", comments="")
    values[300:330, 1] += 12
    np.savetxt("live.csv", values, delimiter=",", header="a,b,c", comments="")
    edgewatch("train", "ellipsoid", "good.csv", "-o", "m.toml", "--smoothing", "1")
    page = report("replay", "live.csv", "--model", "m.toml")
    assert "relative distance plane" in page.inner_text("body")
    normal, anomalies, _ = traces(page, 1)
    assert (len(normal["x"]), len(anomalies["x"]), anomalies["marker"]["color"]) == (570, 30, "#d7191c")
    assert max(normal["x"]) < 5 < min(anomalies["x"])


def test_an_evaluation_draws_its_curves_and_zooms_its_series_together(report):
    Path("c.toml").write_text('[[detector]]\ntype = "limit"\nabove = 5\n')
    rows = (f"{1_700_000_000 + row},{row % 7},0,{int(row in (5, 6))}\n" for row in range(50))
    Path("r.csv").write_text("time,a,b,fault\n" + "".join(rows))
    page = report("evaluate", "r.csv", "-c", "c.toml", "--label-column", "fault")
    assert "1 of 1" in page.inner_text("table")
    assert page.locator(".chart").count() == 4 + 3
    zoomed = ["2023-11-14 22:13:25", "2023-11-14 22:13:30"]
    page.locator(".chart").last.evaluate("(chart, to) => Plotly.relayout(chart, {'xaxis.range': to})", zoomed)
    page.wait_for_function(
        "to => document.querySelector('.linked .chart').layout.xaxis.range == to", arg=",".join(zoomed)
    )


def test_names_stay_text(report, edgewatch):
    name = "<b>good.csv"
    np.savetxt(name, valve_cycle(np.random.default_rng(0)), header=f'"{MARKUP}"', comments="")
    edgewatch("train", "path", name, "-o", "m.toml", "--features=a=smooth(5)", "--features=b=a|diff")
    page = report("replay", name, "--model", "m.toml")
    assert page.inner_text("h1") == f"Replay of {name}"
    assert MARKUP in page.locator("h3").all_text_contents()
    assert MARKUP in page.locator(".legendtext").all_text_contents()


@pytest.mark.parametrize("command", ["replay", "evaluate"])
def test_without_plotly_it_fails_before_reading_anything(edgewatch, monkeypatch, command):
    for name in [name for name in sys.modules if name.startswith("edgewatch.workbench.report")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    result = edgewatch(command, "absent.csv", "--report", "out.html")
    assert (result.code, '"plot" extra' in result.err) == (1, True)


def test_a_report_replaces_neither_a_configs_model_nor_the_scores(edgewatch, cycles):
    edgewatch("train", "box", *GOOD, "-o", "m.toml")
    Path("c.toml").write_text('[[detector]]\ntype = "box"\nmodel = "m.toml"\n')
    assert edgewatch("replay", "live.csv", "-c", "c.toml", "--report", "m.toml").code == 2
    assert edgewatch("replay", "live.csv", "--scores", "out", "--report", "out").code == 2


def test_a_training_report_shows_the_cuts_and_the_odd_cycle(report):
    random = np.random.default_rng(0)
    np.savetxt("long.csv", np.concatenate([valve_cycle(random, stuck=k == 2) for k in range(5)]))
    page = report("train", "box", "long.csv", "-o", "m.toml")
    assert "left out as unlike the others: cycle 3" in page.inner_text("body")
    shapes = page.locator(".chart").first.evaluate("chart => chart.layout.shapes")
    shaded = sorted((shape["x0"] // 1000, shape["fillcolor"].startswith("#d7191c")) for shape in shapes)
    assert shaded == [(k, k == 2) for k in range(5)]
