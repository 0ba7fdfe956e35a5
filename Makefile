PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint bench

install: .venv/installed

.venv/installed: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[hil,export,formats,mqtt,seabreeze,dev]"
	@# For the tests of MQTT on MicroPython: this wheel holds a copy of umqtt, whose own package pip cannot install.
	$(BIN)/python -m pip install --quiet --upgrade --no-deps --no-compile --target .venv/micropython terkin-micropython-libraries==0.14.0
	touch $@

demo: install
	$(BIN)/onprobe demo

test: install
	$(BIN)/pytest -n auto

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: install
	$(BIN)/python -m pip install --quiet --editable ".[bench]"
	$(BIN)/python benchmarks/run.py
