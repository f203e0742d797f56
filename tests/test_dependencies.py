"""setup.cfg requires what the code imports, and nothing else."""

import ast
import configparser
import sys
from functools import cache
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
NEED_NO_INSTALL = {*sys.stdlib_module_names, "omuq", "omuq_components", "omuq_examples", "tests"}
USERS_EXTRAS = ["horn", "sheet", "wing", "dymos", "dask", "mpi"]
#: Too slow for the tests. Only examples and benchmarks import it.
SLOW_EXTRA = "aviary"

providers = cache(packages_distributions)


def declared(*extras):
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg", "utf-8")
    lists = [config["options"]["install_requires"]]
    lists += [config["options.extras_require"][extra] for extra in extras]
    lines = "\n".join(lists).splitlines()
    return {canonicalize_name(Requirement(line).name) for line in lines if line}


def modules_of(statements):
    for node in statements:
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@cache
def imported(folder, *, on_loading=False):
    """The distributions that a folder imports, each with a file that does so."""
    paths = sorted((ROOT / folder).rglob("*.py"))
    found = {}
    for path in paths:
        tree = ast.parse(path.read_bytes())
        for module in set(modules_of(tree.body if on_loading else ast.walk(tree))):
            # A script can import the one beside it.
            if module not in NEED_NO_INSTALL and path.with_name(f"{module}.py") not in paths:
                name = canonicalize_name(providers().get(module, [module])[0])
                found[name] = path.relative_to(ROOT).as_posix()
    return found


def undeclared(imports, *extras):
    return {name: imports[name] for name in imports.keys() - declared(*extras)}


def test_every_requirement_is_imported_by_omuq():
    assert declared() - imported("omuq").keys() == set()


def test_every_module_of_omuq_loads_without_an_extra():
    assert undeclared(imported("omuq", on_loading=True)) == {}


@pytest.mark.parametrize("folder", ["omuq", "components", "examples"])
def test_shipped_code_imports_only_what_a_user_can_ask_for(folder):
    assert undeclared(imported(folder), *USERS_EXTRAS, SLOW_EXTRA) == {}


def test_the_test_extra_has_all_that_the_tests_import():
    assert undeclared(imported("tests"), "test", SLOW_EXTRA) == {}


def test_the_test_extra_has_every_extra_of_a_user():
    assert declared(*USERS_EXTRAS) <= declared("test")
