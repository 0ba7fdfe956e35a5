"""The option that carries a driver's settings."""

import click

from onprobe.errors import InputError


def _as_settings(context: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, str]:
    if odd := [pair for pair in pairs if "=" not in pair]:
        raise InputError(f"--set takes NAME=VALUE, not {odd[0]!r}")
    settings = {name.strip(): value.strip() for name, _, value in (pair.partition("=") for pair in pairs)}
    if not settings.keys() & {"dark", "reference"}:
        return settings
    from onprobe.probes.replays.recorded_settings import with_recorded_counts

    return with_recorded_counts(settings)


settings_option = click.option(
    "--set",
    "settings",
    multiple=True,
    callback=_as_settings,
    metavar="NAME=VALUE",
    help="A setting of the driver, such as exposure_ms=100.",
)
