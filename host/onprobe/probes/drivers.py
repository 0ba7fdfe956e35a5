"""Choose an instrument's driver, and load it on the host."""

from onprobe.compiler.compiled_table import CompiledTable
from onprobe.errors import InputError
from onprobe_edge.instruments import Instrument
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
