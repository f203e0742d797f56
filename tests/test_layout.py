"""The folders stay small enough to read, and all of them are installed."""

import configparser
import importlib
from collections import Counter
from pathlib import Path

import omuq

ROOT = Path(__file__).parents[1]
MOST_FILES = 20


def setup_config():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg", "utf-8")
    return config


def assignments(text):
    return dict(line.split(" = ") for line in text.splitlines() if line)


def test_no_folder_holds_more_than_twenty_source_files():
    tops = "omuq", "components", "examples", "tests"
    files = (path.relative_to(ROOT) for top in tops for path in (ROOT / top).rglob("*.py"))
    counts = Counter(path.parent.as_posix() for path in files)
    assert counts["omuq/mdao"]
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_every_package_is_listed_for_installation():
    options = setup_config()["options"]
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in assignments(options["package_dir"]).items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert set(options["packages"].split()) == found


def test_every_entry_point_names_something_that_exists():
    for group, lines in setup_config()["options.entry_points"].items():
        for target in assignments(lines).values():
            module, name = target.split(":")
            found = getattr(importlib.import_module(module), name)
            assert callable(found)
            if group in ("openmdao_component", "openmdao_driver"):
                assert found is getattr(omuq, name)
