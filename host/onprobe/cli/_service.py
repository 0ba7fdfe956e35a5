"""Options of the commands that set up the service, and of those that talk to it."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

import click

from onprobe.cli._driver import settings_option

if TYPE_CHECKING:
    from onprobe.probes.remote import Remote
    from onprobe.probes.service_options import ServiceOptions

key_option = click.option(
    "--key-file", metavar="FILE", help="A file with the secret that guards the probe's link."
)
instrument_option = click.option(
    "--instrument",
    metavar="NAME",
    help="The driver, or the .py file of your own. [default: suna for a table from import-cal; else lines]",
)
format_option = click.option(
    "--format", type=click.Choice(["csv", "json"]), help="CSV, or JSON lines. [default: csv]"
)
watchdog_option = click.option(
    "--watchdog-s", type=float, help="A board's watchdog; 0 for none. [default: 8]"
)
_SERVICE = [
    settings_option,
    format_option,
    click.option("--output", metavar="PORT", help="Where the lines go; or none. [default: console]"),
    click.option("--modbus", metavar="PORT", help="Serve Modbus RTU here, as in PORT,baud=9600,address=1."),
    click.option(
        "--sdi12", metavar="PORT", help="Answer as an SDI-12 sensor here, as in 0,tx=0,rx=1,de=2,address=3."
    ),
    click.option("--mqtt", metavar="URL", help="Publish to this broker, as in mqtts://USER@HOST:PORT/TOPIC."),
    click.option("--mqtt-password-file", metavar="FILE", help="A file that holds that user's password."),
    click.option(
        "--mqtt-ca-file",
        metavar="FILE",
        help="The certificate of the authority that signed the broker's. [default: a computer's own list]",
    ),
    click.option("--link", metavar="PORT", help="Take updates here; or none. [default: a board's console]"),
    click.option(
        "--log-kb", type=int, help="The log's size; 0 for none. [default: 256 on a board, else 65536]"
    ),
    click.option(
        "--log-spectra", is_flag=True, default=None, help="Keep each reading's spectrum in the log."
    ),
    click.option("--interval-s", type=float, help="At most one reading in this time. [default: every frame]"),
    click.option("--silent-s", type=float, help="So long without a frame is a fault. [default: 60]"),
    click.option("--serial", metavar="TEXT", help="The probe's serial number. [default: the table's]"),
    key_option,
    click.option(
        "--cycle-s", type=int, help="Sleep, and wake for one reading on the clock's marks, such as 900."
    ),
    click.option(
        "--power-pin", metavar="PIN", help="It powers the instrument in a cycle; PIN,on=0 if low is on."
    ),
    click.option("--wiper-pin", metavar="PIN", help="It runs a wiper at the start of a cycle."),
    click.option("--wipe-s", type=float, help="How long the wiper runs. [default: 3]"),
    click.option("--warm-up-s", type=float, help="How long a cycle waits before it listens. [default: 0]"),
    click.option("--drop", type=int, metavar="N", help="A cycle drops its first N frames. [default: 0]"),
    click.option("--burst", type=int, metavar="N", help="A cycle gives the median of N frames. [default: 1]"),
]


def service_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_SERVICE):
        command = option(command)
    return command


def as_service(options: dict[str, Any]) -> "ServiceOptions":
    from onprobe.probes.service_options import ServiceOptions

    return ServiceOptions(**{name: value for name, value in options.items() if value is not None})


def link_port_option(required: bool = True) -> Callable[[Any], Any]:
    text = "The serial port of the probe's link, as in /dev/ttyACM0 or COM3,baud=9600."
    return click.option("--port", required=required, metavar="PORT", help=text)


@contextmanager
def probe_at(port: str, key_file: str | None) -> Iterator["Remote"]:
    from onprobe.probes.remote import Remote
    from onprobe.probes.service_options import read_key

    with closing(Remote(port, read_key(key_file))) as probe:
        yield probe


def describe(status: dict[str, Any]) -> str:
    from onprobe.probes.updating import outputs
    from onprobe_edge.service import CLOCK_SET
    from onprobe_edge.service.output import time_text

    targets = outputs(status)
    latest = "" if status["flags"] is None else f"; the latest is {'|'.join(status['flags']) or 'good'}"
    clock = time_text(status["time"]) if status["time"] >= CLOCK_SET else "not set"
    lines = [
        f"Table: {status['table']} ({targets}), {status['engine']} engine"
        if status["table"]
        else "Table: none",
        f"Previous table: {status['previous'] or 'none'}",
        f"Instrument: {status['instrument']}",
        f"Serial number: {status['serial'] or 'none'}",
        f"Key: {'yes' if status['keyed'] else 'none'}",
        f"Readings: {status['readings']}{latest}",
        *(
            [f"Frames lost to writes to flash, or to a backlog: {lost}"]
            if (lost := status.get("lost_frames"))
            else []
        ),
        f"Clock: {clock}; running for {status['uptime_s']} s",
    ]
    return "\n".join(
        lines + [f"Trouble with the {name}: {text}" for name, text in status["troubles"].items()]
    )
