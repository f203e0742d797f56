PYTHON ?= python3
# The extra whose environment builds the site.
DOCS_EXTRA = docs

# The models are small, and several threads only slow them down.
export OMP_NUM_THREADS ?= 1
# glibc would otherwise give the sparse solver's memory back after each run, a third of its time.
export MALLOC_MMAP_THRESHOLD_ ?= 1000000000
export MALLOC_TRIM_THRESHOLD_ ?= 1000000000

# The tests that are run.
MARKS = not slow

.PHONY: demo test test-all docs

demo: .venv-horn/installed
	.venv-horn/bin/omuq demo

test: .venv-test/installed
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports
	.venv-test/bin/pytest -q -n auto --maxprocesses 8 --dist worksteal -m "$(MARKS)"

test-all:
	$(MAKE) test MARKS=

# Any warning fails it, such as one of a broken link.
docs: .venv-$(DOCS_EXTRA)/installed
	rm -rf build/docs
	.venv-$(DOCS_EXTRA)/bin/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/docs

# One environment for each extra, so that the demo runs with no more than a user installs.
.venv-%/installed: setup.cfg pyproject.toml
	$(PYTHON) -m venv --clear .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
