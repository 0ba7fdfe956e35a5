"""Options that several commands share."""

import os
import tempfile
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from onprobe.errors import InputError
from onprobe_hil.runtimes import ALL_RUNTIMES

runtime_option = click.option(
    "--runtime",
    type=click.Choice(ALL_RUNTIMES),
    help="The edge runtime to use: NumPy as on a Pi, stock MicroPython, MicroPython with ulab, "
    "or an emulated Pico with the firmware that ONPROBE_PICO_FIRMWARE names.",
)


def output_option(what: str) -> Callable[[Any], Any]:
    return click.option(
        "-o", "--output", required=True, type=click.Path(dir_okay=False, path_type=Path), help=what
    )


def report_option(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add --report, and pass `write_report(subject)` in its place. Without the option, that does nothing."""

    @click.option(
        "--report",
        "page",
        type=click.Path(dir_okay=False, path_type=Path),
        metavar="PAGE.html",
        help="Also write a page with the verdict and the plots.",
    )
    @wraps(function)
    def command(*arguments: Any, page: Path | None, **others: Any) -> Any:
        def write_report(subject: Any, **options: Any) -> None:
            if page is None:
                return
            from onprobe.reporting.contents import report, report_no_verdict

            if isinstance(subject, Exception):
                report_no_verdict(subject, page)
            else:
                report(subject, page, **options)
                click.echo(f"The report is in {page}", err=True)

        if page is not None:
            _check_report(page)
        return function(*arguments, write_report=write_report, **others)

    return command


def _check_report(page: Path) -> None:
    given = [value for name, value in click.get_current_context().params.items() if name != "page"]
    if any(isinstance(value, Path) and os.path.realpath(value) == os.path.realpath(page) for value in given):
        raise InputError(f"--report and another option both name {page}; choose another name for one")
    try:
        check_output(page, *(value for value in given if isinstance(value, str) and os.path.exists(value)))
        if page.is_file() or not page.exists():  # a device or a pipe needs no room beside it
            tempfile.TemporaryFile(dir=page.resolve().parent).close()
    except OSError as error:
        raise InputError(f"cannot write {page}: {error.strerror}") from None


def check_output(output: Path, *inputs: str | Path | None) -> None:
    """Refuse, before any work is done, an output that cannot be written or would replace an input."""
    if not output.parent.is_dir():
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    if output.exists() and any(path and Path(path).exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is an input; choose another name for the output")
