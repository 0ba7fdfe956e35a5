"""Find and open an Ocean unit, with whichever backend of python-seabreeze knows it."""

import logging
import sys
import warnings
from contextlib import suppress
from importlib import import_module, reload
from typing import Any

from onprobe_edge.instruments import Disconnected

BACKENDS = MAKERS, PYTHON = "cseabreeze", "pyseabreeze"
LIBRARY = "seabreeze.spectrometers"
# The library refuses to open a unit twice, and a probe makes a new driver after each fault and each update.
_opened: dict[str, Any] = {}
_switched_to = ""  # until then, the backend is the library's default or the calling program's choice


def open_unit(serial: str | None, backend: str | None) -> Any:
    """The unit with this number, or the first. Without a `backend`, each is tried."""
    if backend not in (None, *BACKENDS):
        raise ValueError(f"the backend is {MAKERS} or {PYTHON}, not {backend!r}")
    # An open unit would be passed over as the first, and another taken in its place.
    for number in [number for number in _opened if serial in (None, number)]:
        with suppress(Disconnected):
            call(_opened.pop(number).close)
    reasons = []
    for name in (backend,) if backend else BACKENDS if _switched_to else ("", PYTHON):
        try:
            unit = call(_spectrometer(name).from_serial_number, serial)
        except (Disconnected, ImportError, RuntimeError) as error:  # no unit; no backend; no libusb
            reasons.append(f"{name or 'seabreeze'}: {error.__cause__ or error}")
            continue
        _opened[serial or unit.serial_number] = unit
        if name == PYTHON and not backend and unit.model == "STS":
            raise ValueError(
                f"an STS gives raw counts through {PYTHON}, and corrected ones through {MAKERS}, which does not "
                f"find it. Give the setting backend={PYTHON} if the calibration is of raw counts"
            )
        return unit
    advice = ". Linux shows a unit only to root, until a udev rule allows others" * (sys.platform == "linux")
    raise Disconnected(f"no USB spectrometer could be opened ({'; '.join(reasons)}){advice}")


def call(function: Any, *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:
        # Each of the library's two backends has errors of its own.
        kinds = {kind.__name__ for kind in type(error).__mro__}
        if kinds & {"OSError", "SeaBreezeError", "USBTransportError"}:
            raise Disconnected(f"the USB spectrometer does not answer: {error}") from error
        raise


def _spectrometer(backend: str) -> Any:
    """The library's class, on this backend; with "", on the one that it has."""
    global _switched_to
    logging.getLogger("seabreeze.backends").setLevel(
        logging.ERROR
    )  # it logs a traceback for one that is absent
    was_loaded = LIBRARY in sys.modules
    try:
        library = import_module(LIBRARY)
    except ModuleNotFoundError:
        raise ValueError("python-seabreeze is not installed; run: pip install 'onprobe[seabreeze]'") from None
    if backend and backend != _switched_to:
        # Unless it is given an adapter, pyseabreeze also calls out for units on the local network.
        usb_only = {"network_adapter": "127.0.0.1"} if backend == PYTHON else {}
        with warnings.catch_warnings(
            action="ignore"
        ):  # that it comes too late: the module keeps its first backend
            import_module("seabreeze").use(backend, **usb_only)
        library, _switched_to = reload(library) if was_loaded else library, backend
    return library.Spectrometer
