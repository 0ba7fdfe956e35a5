"""Run the service on this computer."""

import os
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from onprobe.data.sources import PathLike
from onprobe.errors import CheckFailed, InputError
from onprobe.probes.runnables import InterpretedTable, as_runnable
from onprobe.probes.service_options import ServiceOptions
from onprobe_edge.pi import service as pi
from onprobe_edge.service import Service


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
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise InputError(f"cannot write in {folder}")
        config["folder"] = str(folder)
    elif config["link"] or options.log_kb:
        raise InputError("give --log FOLDER: it holds the log, and the tables that come over the link")
    else:
        config["log"] = None
    with closing(Service(config, pi, os.fspath(path) if config["link"] else table.edge)) as service:
        try:
            service.open_ports()
        except (OSError, ValueError) as error:
            raise InputError(f"cannot start: {getattr(error, 'strerror', None) or error}") from None
        _measure(service, count)


def _measure(service: Any, count: int | None) -> None:
    last = None if count is None else service.number + count
    while service.number != last:
        service.run(1)
        if not service.running:
            raise CheckFailed("the service has run out of memory, or could not load its table again")
        if len(service.parts) == 1 and service.troubles.get("output", "").startswith("BrokenPipeError"):
            raise BrokenPipeError  # its only reader, such as `head`, has all that it wants
