"""The code in the README, the manual and the quick examples runs, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

import omuq

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]

pytestmark = pytest.mark.filterwarnings("error::omuq.AccuracyWarning")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def slug(heading):
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def run(page):
    names = {"__name__": "__main__"}
    exec(compile("\n".join(blocks(page)), str(page), "exec"), names)
    return names


def test_readme_script_finds_the_robust_optimum():
    prob = run(ROOT / "README.md")["prob"]
    assert prob.driver.result.success
    assert prob["bar:area"] == pytest.approx(2 + 0.25 * 2.3263, abs=0.04)


@pytest.mark.parametrize("page", [page for page in PAGES[1:] if blocks(page)], ids=lambda p: p.stem)
def test_page_runs_and_prints_finite_numbers(page, capsys):
    run(page)
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed)
    assert not re.search(r"\b(nan|inf|False)\b", printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_pages_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [slug(heading) for heading in headings]


def test_readme_lists_every_page_once():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert sorted(ROOT / path for path in listed) == sorted(PAGES[1:])


def test_api_page_lists_every_public_name_once():
    listed = re.findall(r"^\| \[`([\w.]+)`\]", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    public = [*omuq.__all__, *(f"testing.{name}" for name in omuq.testing.__all__)]
    assert sorted([*listed, "__version__", "testing"]) == sorted(public)


def test_architecture_names_only_files_that_exist():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    tables = re.findall(r"^\| (?:File in|In) `(.*?)`.*\n((?:\|.*\n)+)", text, re.M)
    assert tables
    for folder, rows in tables:
        first_column = "".join(row.split("|")[1] for row in rows.splitlines())
        for name in re.findall(r"`(\w+)`", first_column):
            assert (ROOT / "omuq" / folder / f"{name}.py").exists()


def test_short_column_example():
    mean = runpy.run_path(ROOT / "examples" / "short_column.py")["mean"]
    assert mean.value == pytest.approx(0.14559, abs=4 * mean.rmse)


def test_heat_example():
    mean = runpy.run_path(ROOT / "examples" / "heat.py")["result"]["mean"]
    assert mean.value == pytest.approx(41.93743, abs=4 * mean.rmse)
    assert mean.rmse < 0.27


def test_lorenz_example():
    gains = runpy.run_path(ROOT / "examples" / "lorenz.py")["gains"]
    assert (gains["fixed_points"] > [100, 10, 1]).all()
    assert (gains["chaotic"] > 0.9).all()


def test_drivetrains_example():
    gains = runpy.run_path(ROOT / "examples" / "drivetrains.py")["gains"]
    assert [gain.min() > 5 for gain in gains.values()] == [True, True]


def test_cantilever_example():
    names = runpy.run_path(ROOT / "examples" / "cantilever.py")
    assert names["outcome"].success
    assert names["prob"]["area"] == pytest.approx(9.4115, rel=1e-3)
    assert names["uq"].total_cost <= 200
