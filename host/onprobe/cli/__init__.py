"""The command line. A module `cli/NAME.py` that defines `command` is the subcommand NAME of STAGES."""

import io
import logging
import os
import pkgutil
import sys
from importlib import import_module
from typing import Any

import click

from onprobe.errors import CheckFailed, InputError
from onprobe_hil.errors import BoardError, Unavailable

STAGES = {
    "Try it": ("demo",),
    "Prepare spectra": ("convert", "preprocess", "select"),
    "Make a calibration": ("train", "transfer", "import-cal"),
    "Compile and check it": ("compile", "predict", "inspect", "export"),
    "Test the probe": ("record", "hil", "pico"),
    "Run the probe": ("deploy", "bundle", "run"),
    "Look after it in the field": ("log", "adjust", "update", "review"),
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        found = {module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)}
        return [name for names in STAGES.values() for name in names if name in found]

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """By stage, each with the whole first paragraph of its help, which click would cut short."""
        for stage, names in STAGES.items():
            commands = filter(None, (self.get_command(ctx, name) for name in names))
            with formatter.section(stage):
                formatter.write_dl(
                    [(f"{c.name:10}", " ".join((c.help or "").split("\n\n")[0].split())) for c in commands]
                )

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = import_module(f"{__name__}.{cmd_name.replace('-', '_')}").command
        command.name = cmd_name
        return command

    def invoke(self, ctx: click.Context) -> Any:
        log, handler = logging.getLogger("onprobe"), logging.StreamHandler(sys.stderr)
        log.setLevel(logging.INFO)
        log.addHandler(handler)
        ctx.call_on_close(lambda: log.removeHandler(handler))
        for stream in (sys.stdout, sys.stderr):  # a sample's name must never stop a run on a legacy console
            if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # the reader, such as `head`, has all that it wants
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(0)
        except (InputError, CheckFailed, Unavailable, BoardError, OSError) as error:
            click.echo(f"onprobe: {error}", err=True)
            ctx.exit(1 if isinstance(error, CheckFailed | BoardError) else 2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="onprobe")
def main() -> None:
    """Take a spectroscopic calibration from the laboratory to the probe.

    The commands stand in the order of the work. `onprobe COMMAND --help` has the options and an example.
    """
