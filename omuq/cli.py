"""The ``omuq`` command."""

import argparse
import importlib
import runpy
import sys
from collections.abc import Sequence
from pathlib import Path

from .reporting.version import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    parser = argparse.ArgumentParser(prog="omuq", description="Optimization under uncertainty.")
    parser.add_argument("--version", action="version", version=f"omuq {__version__}")
    commands = parser.add_subparsers(required=True, metavar="command")

    about = "write the HTML report of a store, also while its study is running"
    report = commands.add_parser("report", help=about, description=about)
    report.add_argument("store", help="the file of the study's `store` option")
    report.add_argument("-o", "--output", help="the page; by default the store's name with .html")
    report.add_argument("--title", help="the page's heading")
    report.set_defaults(run=_report)

    about = "design an acoustic horn in about a minute, and write horn.png and horn.html"
    commands.add_parser("demo", help=about, description=about).set_defaults(run=_demo)

    options = parser.parse_args(arguments)
    if problem := options.run(options):
        print(f"omuq: {problem}", file=sys.stderr)
    return 1 if problem else 0


def _report(options: argparse.Namespace) -> Exception | None:
    from .mdao.plots import write_report
    from .models.store.file import StoreError

    try:
        store = Path(options.store)
        page = options.output or store.parent / f"{store.stem}.html"
        if Path(page).resolve() == store.resolve():
            return ValueError("the page would replace the store. Name another with --output.")
        print(write_report(store, page, title=options.title))
    except (StoreError, OSError, ValueError) as error:
        return error
    return None


def _demo(options: argparse.Namespace) -> Exception | None:
    try:
        importlib.import_module("omuq_components.horn")
    except ModuleNotFoundError as error:
        return error
    runpy.run_module("omuq_examples.horn", run_name="__main__")
    return None
