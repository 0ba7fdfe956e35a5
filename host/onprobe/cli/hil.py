import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from onprobe.cli._driver import settings_option
from onprobe.cli._options import check_output, report_option, runtime_option
from onprobe.cli._spectra import spectra_options
from onprobe.data.writing import write_file
from onprobe.errors import CheckFailed, InputError
from onprobe_hil.faults import KINDS, Faults

if TYPE_CHECKING:
    from onprobe.probes.replays.verdict import Verdict


@click.command()
@click.argument("table")
@click.argument("recording")
@click.option(
    "--instrument",
    metavar="NAME",
    help="The driver, or the .py file of your own. [default: as recorded, or the table's, or lines]",
)
@settings_option
@runtime_option
@click.option("--port", metavar="PORT", help="The serial port of a real board, in place of a virtual one.")
@click.option(
    "--heap-kb", type=int, help="The heap of the virtual MicroPython board. [default: to suit the table]"
)
@click.option(
    "--calibration", metavar="X.opc", help="Compare with this calibration in float64, not with the table."
)
@click.option(
    "--speed",
    default="full",
    show_default=True,
    metavar="SPEED",
    help="full, recorded, or a multiple of the recorded speed, such as 10.",
)
@click.option("--faults", metavar="KINDS", help=f"Faults on the wire: all, or some of {','.join(KINDS)}.")
@click.option("--fault-rate", type=float, help=f"The share of frames struck. [default: {Faults.rate}]")
@click.option("--seed", type=int, help=f"The same seed gives the same faults. [default: {Faults.seed}]")
@click.option(
    "--junit", type=click.Path(dir_okay=False, path_type=Path), help="Also write the verdict as JUnit XML."
)
@report_option
@spectra_options
def command(
    table: str,
    recording: str,
    faults: str | None,
    fault_rate: float | None,
    seed: int | None,
    junit: Path | None,
    read: Callable[..., Any],
    write_report: Callable[..., None],
    **options: Any,
) -> None:
    """Replay a recording to a board, and check its readings against the host's.

    RECORDING comes from `onprobe record`, or holds an instrument's raw bytes, or is a file of spectra.

    \b
    Example:
      onprobe hil nitrate.opt river.opr --faults all
    """
    from onprobe.probes.replays.junit import junit_xml
    from onprobe.probes.replays.replay import Replay, hil

    def report(outcome: "Verdict | Exception") -> None:
        if junit:
            write_file(junit, junit_xml(Path(recording).name, outcome, time.monotonic() - started_s))

    if junit:
        check_output(junit, table, recording, options["calibration"], options["instrument"])
    started_s = time.monotonic()
    try:
        predictions, verdict = hil(
            table, recording, faults=_faults(faults, fault_rate, seed), read=read, **options
        )
    except Exception as error:  # an earlier run's pass must not stay in the report's place
        report(error)
        write_report(error)
        raise
    report(verdict)
    write_report(Replay(predictions, verdict), table=table)
    try:
        predictions.write_csv(sys.stdout)
        sys.stdout.flush()
    finally:  # a reader that has left, such as `head`, must not turn a failure into a pass
        if not verdict.passed:
            raise CheckFailed(str(verdict))
        click.echo(verdict, err=True)


def _faults(kinds: str | None, rate: float | None, seed: int | None) -> Faults | None:
    if kinds is None:
        if rate is not None or seed is not None:
            raise InputError("--fault-rate and --seed need --faults, such as --faults all")
        return None
    try:
        return Faults(kinds, Faults.rate if rate is None else rate, Faults.seed if seed is None else seed)
    except ValueError as error:
        raise InputError(str(error)) from None
