"""Choose an instrument's driver, and load it on the host."""

import io
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

from onprobe.compiler.compiled_table import CompiledTable
from onprobe.errors import InputError
from onprobe_edge.instruments import Instrument, open_instrument
from onprobe_edge.pi import service as pi
from onprobe_hil.replaying import driver_file


def own_instrument(table: CompiledTable) -> str | None:
    """That of a table which was made of a sensor's own calibration."""
    return "suna" if "sensor_cal(" in table.edge.description.get("method", "") else None


def load_driver(instrument: str) -> type[Instrument]:
    """One of the package's drivers by its name, or a user's by its file."""
    driver_file(instrument)
    try:
        found: type[Instrument] = pi.driver(instrument)
    except KeyError:
        raise InputError(f"{instrument} does not define the class Driver") from None
    except (SyntaxError, ImportError) as error:
        raise InputError(f"the driver {instrument} cannot be loaded on the host: {error}") from None
    return found


def framing(driver: type[Instrument]) -> dict[str, str]:
    """What its port needs beside the baud rate, unless the user says otherwise."""
    return {"parity": parity} if (parity := getattr(driver, "PARITY", None)) else {}


def open_for_raw_frames(
    driver: type[Instrument], stream: Any, settings: Mapping[str, Any], table: Any = None
) -> Instrument:
    """For frames that no table will judge, from any unit. Without a `table` the driver must have PIXELS."""
    # It names a serial number so that the unit is asked for its own, which a replay may need.
    enough_of_a_table: Any = SimpleNamespace(
        channels=driver.PIXELS,
        extras=[],
        description={"serial": "any"},
        axis=lambda: iter(()),
        predict=lambda *_: SimpleNamespace(flags=()),
    )
    reader = open_instrument(driver, stream, table or enough_of_a_table, **settings)
    reader.is_other_unit = lambda serial: False  # type: ignore[method-assign]
    return reader


class Playback(io.BytesIO):
    def write(self, command: object) -> int:
        """A driver's commands must not land in the recording."""
        return 0
