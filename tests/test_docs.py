"""The manual runs: each page from top to bottom, in an empty folder.

A file of `manual_inputs.FILES` appears when a page first reads it without having made it. A serial port is never
opened: the pty of a stand-in instrument, or of MicroPython's unix port, takes its place.
"""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import click
import pytest
import serial

import manual_inputs as inputs
import onprobe
from engines import assert_agrees
from manual import PAGES, ROOT, anchors, blocks, links, prose
from onprobe.cli import main
from runtimes import need

# The start of a command or of a Python block. Whatever is not listed here runs.
NOT_RUN = {
    "make ": "CI is itself make, and test_packaging.py runs the demo",
    "pip install ": "it would change the environment",
    "python benchmarks/": "a benchmark takes minutes",
    "DAMAGED_FRAMES=10000 pytest": "it takes minutes; the suite runs the same test on fewer frames",
    "SERVED_SCANS=": "it takes minutes; the suite runs the same test on fewer frames",
    "onprobe update soil-2.opt --port /dev/ttyUSB0": "the stand-in board's UART 0 has no line",
    "import machine": "it is code for a physical board",
    "instrument.set_exposure": "it needs a lamp, and somebody to switch it",
}
# A reader would wait for these, or press Ctrl-C.
SHORTER = {
    r"--frames 100\b": "--frames 14",
    r'"seed", range\(3\)': '"seed", range(1)',
    r"--duration \d+": "--duration 1",
    r"^onprobe run (?!.*--count)": "onprobe run --count 3 ",
}
# What a page's recipes are trained on, if not soils.csv, and what a page takes as done already.
TRAINING = {
    "docs/guides/nitrate-in-water.md": ("demo/uv-nitrate.csv", "nitrate"),
    "docs/guides/nitrate-in-soil.md": ("soil/pastes.csv", "nitrate"),
}
BEFOREHAND = {"docs/guides/updates.md": ["onprobe deploy soil.opt --port /dev/ttyACM0 --instrument lines"]}
PORT = re.compile(r"/dev/(?!null\b)[\w/.-]+|\bCOM\d+")
on_each_page = pytest.mark.parametrize("page", PAGES)


def shortened(text):
    for long, short in SHORTER.items():
        text = re.sub(long, short, text)
    return text


class Reader:
    """Does what one page says, in the current folder."""

    def __init__(self, page, cli):
        self.page, self.cli, self.names, self.brought = page, cli, {}, set()

    def follow(self, block):
        for command in block.commands:
            self.shell(command)
        if block.file:
            self.bring_files(block.text)
            Path(block.file).write_text(shortened(block.text), "utf-8")
        elif block.language == "python":
            self.python(block)
        elif block.language == "toml":  # a named recipe is trained with by the page's own commands
            self.train_with(block.text)

    def shell(self, command):
        if command.startswith(tuple(NOT_RUN)):
            return
        print("$", command := shortened(command))
        if "ulab" in command:
            need("ulab")
        if "micropython" in command:
            need("micropython")
        self.bring_files(command)
        with ExitStack() as ports:
            words = shlex.split(command := self.with_ptys(command, ports))
            if words[0] != "onprobe" or {"|", "&&"} & set(words):
                self.spawn(command)
            elif words[-2] == ">":
                Path(words[-1]).write_bytes(self.cli(*words[1:-2]).stdout_bytes)
            else:
                self.cli(*words[1:])

    def spawn(self, command):
        assert "main.py" not in command or "--port" in command, "a bundle would open its default port"
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        environment = os.environ | {"PATH": path, "PYTEST_ADDOPTS": "-p no:hypothesispytest"}
        subprocess.run(command, shell=True, env=environment, check=True, timeout=300)

    def python(self, block):
        if block.text.startswith(tuple(NOT_RUN)):
            return
        if "micropython" in block.text:
            need("micropython")
        self.bring_files(block.text)
        self.names = inputs.variables() | self.names
        with ExitStack() as ports:
            code = "\n" * block.line + self.with_ptys(block.text, ports)
            exec(compile(code, ROOT / self.page, "exec"), self.names)

    def train_with(self, recipe):
        spectra, target = TRAINING.get(self.page, ("soils.csv", "carbon"))
        self.bring_files(f"{spectra} {recipe}")
        (path := Path(spectra).with_name("block.toml")).write_text(recipe, "utf-8")
        onprobe.compile(onprobe.train(spectra, target, path, folds=3))

    def bring_files(self, text):
        written = set(re.findall(r'(?:-o |> |save\(")([\w.-]+)', text))
        for name in written & self.brought:  # `record` replaces nothing
            Path(name).unlink()
        self.brought -= written
        for name in set(re.findall(r"[\w./-]+", text)) & set(inputs.FILES) - written:
            if not Path(name).exists():
                inputs.bring(name)
                self.brought.add(name)

    def with_ptys(self, text, ports):
        assert "seabreeze" not in text, "it would look for a spectrometer on USB"
        driver = re.search(r"--instrument (\S+)|$", text)[1] or "lines"

        def pty(port):
            is_board = port[0].startswith("/dev/ttyACM")
            return ports.enter_context(inputs.board(Path("flash")) if is_board else inputs.instrument(driver))

        return PORT.sub(pty, text)


@pytest.fixture
def reader(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    really_open = serial.Serial.open

    def open_only_a_pty(port):
        assert re.fullmatch(r"/dev/(pts/|ttys)\d+", port.port), f"the manual would open {port.port}"
        really_open(port)

    monkeypatch.setattr(serial.Serial, "open", open_only_a_pty)
    return Reader(page, cli)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)])
def test_the_page_runs(page, reader):
    for command in BEFOREHAND.get(page, []):
        reader.shell(command)
    for block in blocks(page):
        reader.follow(block)


@pytest.mark.parametrize("page", ["docs/reference/recipes.md"])
def test_the_added_step_trains_and_compiles(page, reader, monkeypatch):
    reader.follow(next(block for block in blocks(page) if "(Step)" in block.text))
    monkeypatch.setitem(onprobe.steps.STEPS, "unit_length", reader.names["UnitLength"])
    calibration = onprobe.train(inputs.SOILS, "carbon", {"steps": [{"op": "unit_length"}]})
    assert_agrees(calibration, onprobe.compile(calibration), inputs.SOILS.values, "numpy")


@on_each_page
def test_every_command_and_option_exists(page):
    """Also in the commands that are not run, and in those within a sentence."""
    in_prose = re.findall(r"`(onprobe [a-z][^`]*)`", prose(page))
    for command in [*in_prose, *(command for block in blocks(page) for command in block.commands)]:
        if (words := shlex.split(command))[0] == "onprobe":
            found = main.get_command(click.Context(main), words[1])
            assert found, command
            known = {name for each in found.get_params(click.Context(found)) for name in each.opts}
            assert {word.split("=")[0] for word in words if re.match(r"--?[a-z]", word)} <= known, command


@on_each_page
def test_links_resolve(page):
    for link in links(page):
        file, _, anchor = link.partition("#")
        target = (ROOT / page).parent / (file or Path(page).name)
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@on_each_page
def test_code_is_fenced_in_one_style(page):
    assert not re.search(r"^\s*```|\n\n {4}\S", prose(page)), "an indented block would not be run"
    for block in blocks(page):
        assert block.language in ("sh", "python", "toml", "text"), block
        assert not any(command.startswith("$") for command in block.commands), block
        if block.language == "python":
            ast.parse(block.text)


def test_every_command_is_in_the_help_and_has_an_example():
    context = click.Context(main)
    files = {path.stem.replace("_", "-") for path in (ROOT / "host/onprobe/cli").glob("[a-z]*.py")}
    assert set(main.list_commands(context)) == files
    listing = " ".join(main.get_help(context).split())
    for name in files:
        command = main.get_command(context, name)
        assert " ".join(command.help.split("\n\n")[0].split()) in listing
        examples = re.findall(
            rf"^ +onprobe {name}\b(.*)", command.get_help(click.Context(command)), re.MULTILINE
        )
        known = {option for each in command.params for option in each.opts}
        assert examples and set(re.findall(r" (--?[a-z][\w-]*)", " ".join(examples))) <= known, name


def test_the_site_builds_with_a_searchable_command_reference(tmp_path):
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    subprocess.run(
        [Path(sys.executable).with_name("zensical"), "build", "--strict"], cwd=tmp_path, check=True
    )
    assert "--drop-outliers" in (tmp_path / "site/search.json").read_text("utf-8")
