"""The command line. A module `cli/NAME.py` that defines `command` is the subcommand NAME."""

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


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        modules = (module.name for module in pkgutil.iter_modules(__path__))
        return [name.replace("_", "-") for name in modules if not name.startswith("_")]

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
    """Take a spectroscopic calibration from the laboratory to the probe."""
