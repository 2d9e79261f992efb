PYTHON ?= python3
BIN := .venv/bin
# In the order of the files, since the few long tests come first that way.
PYTEST := $(BIN)/pytest -q -n auto --dist loadfile --no-loadscope-reorder
# Libraries are compiled on first import. Without that cache, each process that a test starts takes seconds longer.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint docs pictures tutorials

demo: .venv/.has-product
	$(BIN)/calibench sweep arm-spheres

test: .venv/.has-test
	$(PYTEST) -m 'not slow'

test-slow: .venv/.has-test
	$(PYTEST) -m slow

lint: .venv/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.has-docs
	$(BIN)/python -m mkdocs build
	@echo "The manual: build/site/index.html"

# These two rewrite committed files: docs/pictures, and the output that the tutorials show.
pictures: .venv/.has-test
	$(BIN)/python -m tests.manual.pictures

tutorials: .venv/.has-test
	$(BIN)/python -m tests.manual.tutorials

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.has-product: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[$*]'
	touch $@
