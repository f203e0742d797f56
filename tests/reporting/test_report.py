import base64
import csv
import io
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openmdao.api as om
import pytest
from openmdao.utils.entry_points import list_installed
from scipy import stats

import omuq
from omuq.cli import main
from tests.reporting.pages import Page
from tests.reporting.shown_studies import HOSTILE, bar, designed, hostile, linear


def read(path):
    return Page(Path(path).read_text("utf-8"))


def content(uri):
    return base64.b64decode(uri.partition(";base64,")[2]).decode("utf-8-sig")


def sheets(page):
    named = zip(page.values("a", "download"), page.values("a", "href"), strict=True)
    return {name: list(csv.reader(io.StringIO(content(uri)))) for name, uri in named}


def test_search_is_reported_by_openmdao_and_from_its_store_also_while_it_runs():
    calls = []

    def watched(depth, load, width):
        calls.append(depth)
        if len(calls) == 12:
            assert main(["report", "study.db", "-o", "early.html"]) == 0
        return bar(depth, load, width)

    driver = omuq.TrustRegionDriver(budget=400)
    prob = designed(driver, model=watched, store="study.db", reports=["omuq"])
    uq, runs = prob.model.uq, len(calls)
    assert main(["report", "study.db"]) == 0
    assert len(calls) == runs
    early, filed = read("early.html"), read("study.html")
    held = read(prob.get_reports_dir() / "omuq.html")

    assert "has not ended" in early.text
    assert "has not ended" not in filed.text
    assert 0 < len(early.rows("iteration")) < len(filed.rows("iteration"))
    assert filed.tables[:-1] == held.tables
    assert filed.values("img", "src") == held.values("img", "src")
    assert len(held.values("img", "src")) == 8

    worst, sag, csvs = uq.result["worst"], uq.result["sag"], sheets(held)
    numbers = [[float(cell) for cell in row[4:6]] for row in csvs["constraints.csv"][1:]]
    margins = [
        [6 - worst.value, worst.rmse],
        [20000 - 2000 * worst.value, 2000 * worst.rmse],
        [sag.value[1], sag.rmse[1]],
    ]
    np.testing.assert_allclose(numbers, margins, rtol=1e-6)
    assert [row["constraint"] for row in held.rows("constraint")] == ["worst", "doubled", "sag[1]"]
    assert float(csvs["design.csv"][1][1]) == pytest.approx(prob["depth"].item())
    last = [float(cell) for cell in csvs["iterations.csv"][-1][2:5]]
    assert last == pytest.approx([uq.total_cost, prob["mass"].item(), 0])
    assert len(held.rows("failed model")) == min(len(uq.failures), 20)
    assert held.rows("random input")[0]["distribution"] == "gumbel_r(10, 1)"
    assert "runs saved" in held.text


def test_violated_constraint_and_the_drivers_warning_are_reported(monkeypatch):
    monkeypatch.setattr("omuq.reporting.page.MOST_OUTPUTS", 0)

    def overloaded(depth, load, width):
        return bar(depth / 10, load, width)

    with pytest.warns(omuq.AccuracyWarning):
        prob = designed(omuq.COBYLADriver(max_evaluations=3), model=overloaded, budget=160)
    page = read(omuq.write_report(prob))
    assert {row["verdict"] for row in page.rows("constraint")} == {"VIOLATED"}
    assert f"COBYLADriver: {prob.driver.result.exit_status} after" in page.text
    assert "above its tolerance" in page.text


def test_names_stay_text_and_the_page_needs_nothing_else():
    hostile(store="study.db")
    page = read(omuq.write_report("study.db", title=HOSTILE))
    assert not page.tags & {"script", "link", "iframe", "svg"}
    assert not [name for _, own in page.elements for name in own if name.startswith("on")]
    assert all(
        uri.startswith("data:") for uri in page.values("img", "src") + page.values("a", "href")
    )
    assert page.rows("statistic")[0]["statistic"] == page.rows("model")[0]["model"] == HOSTILE
    assert page.rows("failed model")[0]["reason"] == f"ValueError: {HOSTILE}"
    pictures = [ElementTree.fromstring(content(uri)) for uri in page.values("img", "src")]
    # A long name is broken into lines.
    texts = ["".join("".join(picture.itertext()).split()) for picture in pictures]
    assert [HOSTILE.replace(" ", "") in text for text in texts] == [True] * 3

    with omuq.Store("study.db") as store:
        runs = store.runs()
    table = list(csv.reader(io.StringIO(runs.to_csv())))
    assert [float(row[2]) for row in table[1:]] == runs.inputs[HOSTILE].tolist()
    cells = [cell for own in [table, *sheets(page).values()] for row in own for cell in row]
    assert f"'{HOSTILE}" in cells
    assert not [cell for cell in cells if cell.startswith("=")]


def test_plot_that_cannot_be_drawn_gives_way_to_the_reason():
    page = read(omuq.write_report(linear(estimator=omuq.Collocation())))
    assert not page.values("img", "src")
    assert page.text.count("chosen points") == 1
    assert page.text.index("(error unknown)") < page.text.index("Warnings")
    assert page.rows("statistic")[0]["RMSE"] == "unknown"


def test_command_names_what_is_wrong_and_harms_no_store(capsys):
    linear(budget=10, store="study.db")
    with closing(sqlite3.connect("old.db")) as connection:
        connection.executescript(Path(__file__).with_name("store_format_1.sql").read_text("utf-8"))
    before = Path("study.db").read_bytes()
    for arguments, message in [
        (["absent.db"], "does not exist"),
        (["old.db"], "no study to show yet"),
        (["study.db", "-o", "study.db"], "would replace the store"),
        (["study.db", "-o", "old.db"], "must end in .html"),
        (["study.db", "-o", "absent/page.html"], "folder of the report"),
    ]:
        assert main(["report", *arguments]) == 1
        assert message in capsys.readouterr().err
    assert Path("study.db").read_bytes() == before
    with closing(sqlite3.connect("study.db")) as connection, connection:
        connection.execute("UPDATE notes SET body = replace(body, 'line', 'lime')")
    with pytest.raises(omuq.StoreError, match="fails its checksum"):
        omuq.write_report("study.db")


def test_demo_without_its_extra_says_what_to_install(monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "omuq_components.horn", raising=False)
    monkeypatch.setitem(sys.modules, "skfem", None)
    assert main(["demo"]) == 1
    assert 'pip install ".[horn]"' in capsys.readouterr().err


def test_openmdao_lists_the_component_every_driver_and_the_report():
    found = list_installed(["component", "driver", "report"], includes=["omuq"])
    drivers = {name for name in omuq.__all__ if name.endswith("Driver")}
    names = [{own[0] for own in entries} for entries in found.values()]
    assert names == [{"EstimatorComp"}, drivers, {"register_report"}]


def test_report_links_to_the_n2_diagram_of_a_wrapped_system_and_shows_chosen_elements():
    model = om.ExecComp("sag = load * arange(3)", shape=3)
    uq = omuq.EstimatorComp(model=model, budget=30, seed=0)
    uq.add_random_input("load", stats.norm(), shared=True)
    uq.add_statistic("tip", omuq.Std("sag")[-1])
    prob = om.Problem()
    prob.model.add_subsystem("uq", uq)
    prob.setup()
    prob.run_model()
    omuq.write_report(prob, "beam.html")
    assert "beam_n2.html" in read("beam.html").values("a", "href")
    assert "sag[-1]" in Path("beam.html").read_text("utf-8")
    assert Path("beam_n2.html").stat().st_size > 10_000


def test_every_package_is_listed_for_the_wheel():
    root = Path(__file__).parents[2]
    listed = (root / "setup.cfg").read_text("utf-8").split()
    for init in (root / "omuq").rglob("__init__.py"):
        assert ".".join(init.parent.relative_to(root).parts) in listed


def test_problem_of_another_user_loads_only_the_plugin():
    script = """
import sys, openmdao.api as om
om.Problem(reports=False)
print(*sorted(name for name in sys.modules if name.startswith("omuq")))
"""
    printed = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout
    assert printed.split() == [b"omuq", b"omuq.mdao", b"omuq.mdao.plugin"]
