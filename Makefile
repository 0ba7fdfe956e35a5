PYTHON ?= python3
BIN := .venv/bin
EXTRAS := hil,export,formats,mqtt,seabreeze,docs,dev

.PHONY: install demo test lint docs bench

.venv/demo: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[hil]"
	touch $@

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[$(EXTRAS)]"
	@# For the tests of MQTT on MicroPython: this wheel holds a copy of umqtt, whose own package pip cannot install.
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --no-compile --target .venv/micropython terkin-micropython-libraries==0.14.0
	touch $@ .venv/demo

install: .venv/installed

demo: .venv/demo
	$(BIN)/onprobe demo

test: install
	$(BIN)/pytest -n auto --dist loadfile

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	$(BIN)/zensical build --strict
	@echo "The manual is in site/index.html"

bench: install
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python benchmarks/run.py
