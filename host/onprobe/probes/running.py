"""Run the service on this computer."""

import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from onprobe.compiler.compiled_table import CompiledTable
from onprobe.data.sources import PathLike
from onprobe.errors import CheckFailed, InputError
from onprobe.probes.runnables import InterpretedTable, as_runnable
from onprobe.probes.service_options import ServiceOptions
from onprobe_edge.pi import service as pi
from onprobe_edge.service import Service, has_updates
from onprobe_edge.service.files import store
from onprobe_edge.service.output import time_text
from onprobe_edge.service.slots import NOWHERE, Slots

log = logging.getLogger("onprobe")

DEPLOYED = "slot0.opt"


def run(
    path: PathLike,
    options: ServiceOptions,
    folder: Path | None,
    count: int | None,
    network: PathLike | None = None,
    half_widths: Sequence[float] = (),
) -> None:
    """A port that cannot be opened at the start is an error. Later it is a fault, and is tried again."""
    table = as_runnable(path, network, half_widths)
    config = options.config(table, on_board=False)
    if config["link"] and isinstance(table, InterpretedTable):
        raise InputError("--link takes updates for a table only, not for an ONNX or TFLite model")
    if config["port"]["baud"] and not options.port:
        raise InputError("give the instrument's serial port with --port")
    if config["sdi12"]:
        config["sdi12"]["keep"] = bool(folder)
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise InputError(f"cannot write in {folder}")
        config["folder"] = str(folder)
    elif config["mqtt"]:
        raise InputError("give --log FOLDER: the log is the queue of --mqtt")
    elif config["link"] or options.log_kb or options.log_spectra:
        raise InputError("give --log FOLDER: it holds the log, and the tables that come over the link")
    else:
        config["log"] = None
    with ExitStack() as held:
        try:
            if folder:
                held.enter_context(pi.exclusive(str(folder)))
            service = held.enter_context(closing(Service(config, pi, _deployed(table, folder, config))))
            service.open_ports()
        except (OSError, ValueError) as error:
            raise InputError(f"cannot start: {getattr(error, 'strerror', None) or error}") from None
        if service.table and service.table.id != table.edge.id:
            log.warning(
                f"Table {service.table.id} runs: it came as an update of {path}, and is kept in {folder}."
            )
        if options.cycle_s:
            mark = (service.time() // options.cycle_s + 1) * options.cycle_s
            log.info(f"The first cycle begins at {time_text(int(mark))}.")
        _measure(service, count)


def _deployed(table: CompiledTable, folder: Path | None, config: dict[str, Any]) -> Any:
    """Where there may be updates, the service gets a copy of the table: the user may replace the original."""
    if not folder or isinstance(table, InterpretedTable):
        return table.edge
    if not (config["link"] or has_updates(str(folder))):
        return table.edge
    copy = folder / DEPLOYED
    if not (copy.is_file() and copy.read_bytes() == table.data):
        store(str(copy), table.data)
    slots = Slots(str(folder), str(copy))
    if slots.active == slots.base and slots.previous == NOWHERE and slots.stored:
        log.warning(f"The updates in {folder} were made to another table than this one, and no longer count.")
    return str(copy)


def _measure(service: Any, count: int | None) -> None:
    last = None if count is None else service.number + count
    while service.number != last:
        service.run(1)
        if not service.running:
            raise CheckFailed("the service has run out of memory, or could not load its table again")
        if len(service.parts) == 1 and service.troubles.get("output", "").startswith("BrokenPipeError"):
            raise BrokenPipeError  # its only reader, such as `head`, has all that it wants
