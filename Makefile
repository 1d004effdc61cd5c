PYTHON ?= python3
# A machine without uv gets its own copy, inside the checkout.
UV := $(or $(shell command -v uv),.tools/bin/uv)
RUN := $(UV) run --frozen --all-extras

.PHONY: demo test lint schema install

demo: install
	$(RUN) sae demo

test: install
	$(RUN) pytest -n 2 --dist loadfile --no-loadscope-reorder

lint: install
	$(RUN) ruff check .
	$(RUN) ruff format --check .
	$(RUN) mypy
	$(RUN) lint-imports

schema: install
	$(RUN) python -m sae_warehouse.product_schema

install: $(UV)
	$(UV) sync --frozen --all-extras

.tools/bin/uv:
	$(PYTHON) -m venv .tools
	.tools/bin/python -m pip install --quiet uv
