import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from onprobe.cli._options import check_output, report_option
from onprobe.cli._spectra import spectra_options
from onprobe.data.writing import write_csv, write_file
from onprobe.errors import InputError

FILE = click.Path(dir_okay=False, path_type=Path)


@click.command()
@click.argument("master")
@click.option("--lab", metavar="SPECTRA", help="The samples as the master's instrument measured them.")
@click.option("--field", metavar="SPECTRA", help="The same samples, by id, as the probe measured them.")
@click.option(
    "--method",
    default="auto",
    metavar="NAME",
    help="auto (default), pds, ds, epo, spiking, offset, slope-bias or none.",
)
@click.option("--data", metavar="SPECTRA", help="Training rows on which to fit the master's recipe again.")
@click.option("--split", metavar="COLUMN", help="Marks rows as train or test. Test rows are only scored.")
@click.option("--group", metavar="COLUMN", help="Rows of --data that belong together, and so share a fold.")
@click.option("--pairs", type=int, metavar="N", help="Use only N pairs, chosen by Kennard-Stone.")
@click.option(
    "--stage", metavar="NAME", help="pds, ds: correct the input, or before or after the recipe's steps."
)
@click.option("--window", type=int, metavar="N", help="pds: the whole window, an odd number of channels.")
@click.option("--factors", type=int, metavar="N", help="pds: PLS factors in each window.")
@click.option("--rank", type=int, metavar="N", help="ds, epo: how many directions.")
@click.option("--components", type=int, metavar="N", help="The factors of the model itself.")
@click.option(
    "--keep-steps",
    is_flag=True,
    help="auto: do not also try the recipe without snv, msc and trained derivative.",
)
@click.option(
    "--serial", default="", metavar="TEXT", help="The probe's serial number, which its table will name."
)
@click.option("--full-scale", type=float, help="Where the probe saturates, if not where the master does.")
@click.option("--skip-unusable", is_flag=True, help="Leave out saturated, dark, flat or incomplete spectra.")
@click.option(
    "--grid", type=FILE, help="Write F, θ, RMSE, R² and RPD over pairs, windows and factors, as CSV."
)
@click.option("-o", "--output", type=FILE, help="The calibration to write (.opc).")
@report_option
@spectra_options
def command(
    master: str,
    lab: str | None,
    field: str | None,
    data: str | None,
    grid: Path | None,
    output: Path | None,
    read: Callable[..., Any],
    write_report: Callable[..., None],
    **options: Any,
) -> None:
    """Carry a calibration to another instrument, or to wet samples.

    With --pairs N and no --field, it lists the N samples that are best measured on both.

    \b
    Example:
      onprobe transfer master.opc --lab lab.csv --field field.csv -o probe.opc
    """
    from onprobe.fitting.transferring import pairs_to_measure, transfer
    from onprobe.fitting.transferring.comparison import describe

    if field is None and output is None and options["pairs"] is not None:
        if click.get_current_context().params["page"]:
            raise InputError("--report is for a transfer, which needs --lab, --field and -o")
        source = lab or data
        ids = pairs_to_measure(
            master, options["pairs"], read(source) if source else None, split=options["split"]
        )
        write_csv(sys.stdout, ["id"], ([sample] for sample in ids))
        return
    if lab is None or field is None or output is None:
        raise InputError(
            "give --lab, --field and -o; or only --pairs N, to learn which samples to measure twice"
        )
    for path in filter(None, (output, grid)):
        check_output(path, master, lab, field, data)
    if grid and grid.resolve() == output.resolve():
        raise InputError(f"--grid and -o both name {output}; choose another name for one")
    training = read(data) if data else None
    calibration = transfer(master, read(lab), read(field), data=training, grid=bool(grid), **options)
    calibration.save(output)
    if grid:
        columns, text = calibration.details["transfer"]["grid"], io.StringIO()
        write_csv(text, list(columns), zip(*columns.values(), strict=True))
        write_file(grid, text.getvalue().encode())
    click.echo(describe(calibration))
    write_report(calibration)
