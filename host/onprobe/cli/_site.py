"""What `adjust` and `review` share."""

import click

column_option = click.option(
    "--column",
    multiple=True,
    metavar="[TARGET=]HEADER",
    help="The header of a target's values in the sheet, if that is not the target's name.",
)
