from pathlib import Path

import click

from onprobe.cli._options import check_output, output_option


@click.command()
@click.argument("calibration")
@click.option("--value-only", is_flag=True, help="Leave out T² and Q, for the smallest model.")
@output_option("The model to write (.onnx or .tflite).")
def command(calibration: str, value_only: bool, output: Path) -> None:
    """Write a calibration, preprocessing included, as an ONNX or a TFLite model.

    \b
    Example:
      onprobe export soil.opc -o soil.onnx
    """
    from onprobe.compiler.exporting.exports import export

    check_output(output, calibration)
    export(calibration, output, value_only=value_only)
    click.echo(f"{output}: {output.stat().st_size:,} bytes")
