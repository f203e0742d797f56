"""The settings of `make docs`, which runs Sphinx from the root of the repository.

The pages are plain Markdown, so what only a site needs is added here: the navigation follows the
README's tables, and the API reference follows docs/api.md.
"""

import re
import shutil
from pathlib import Path

import omuq

project = html_title = "omuq"
release = omuq.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "README"
include_patterns = ["*.md", "docs/**"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 4
highlight_language = "none"
smartquotes_action = "D"

default_role = "literal"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_copy_source = False
html_show_copyright = False

API_PAGE = Path(__file__).with_name("api.md")
API_ROW = re.compile(r"^(\| \[`([\w.]+)`\].*) \|$", re.MULTILINE)

# The methods and properties that the manual promises. The others may change, and are not shown.
MEMBERS = {
    "EstimatorComp": "add_design_input, add_random_input, add_statistic, estimate_fresh, "
    "renew_samples, result, history, failures, total_cost",
    "Probability": "any, all",
    "Statistic": "evaluate, shape",
    "SamplingEstimator": "schemes",
    "TrainedSurrogate": "predict, predict_std, mean, variance, sobol_indices, "
    "total_sobol_indices, held_out_error",
    "Front": "total_cost, plot, to_csv",
    "Result": "to_dict, to_json, to_csv",
    "Estimate": "interval",
    "Store": "models, designs, runs, results, discard_failures, close",
}


def navigation(readme):
    """A hidden table of contents for each table of the README's section Manual."""
    manual = readme.partition("\n## Manual\n")[2]
    for caption, rows in re.findall(r"^\| (\w+) \| \|\n((?:\|.*\n)+)", manual, re.MULTILINE):
        yield f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n"
        for title, page in re.findall(r"^\| \[(.*?)\]\((.*?)\.md\)", rows, re.MULTILINE):
            yield f"{title} <{page}>\n"
            if page == "docs/api":
                yield "docs/docstrings\n"
        yield "```\n"


def reference():
    """The docstring of each public name, under the headings of the API page."""
    for section in API_PAGE.read_text("utf-8").split("\n## ")[1:]:
        title = section.partition("\n")[0]
        yield f"\n{title}\n{'-' * len(title)}\n"
        for _, name in API_ROW.findall(section):
            is_class = name.rpartition(".")[2][0].isupper()
            yield f"\n.. auto{'class' if is_class else 'function'}:: omuq.{name}\n"
            if name in MEMBERS:
                yield f"   :members: {MEMBERS[name]}\n   :undoc-members:\n"


def complete_page(app, page, source):
    if page == root_doc:
        source[0] += "".join(navigation(source[0]))
    elif page == "docs/docstrings":
        source[0] += "".join(reference())
    elif page == "docs/api":
        source[0] = API_ROW.sub(r"\1 ({any}`docstring <omuq.\2>`) |", source[0])


def write_index(app, error):
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", complete_page)
    app.connect("build-finished", write_index)
