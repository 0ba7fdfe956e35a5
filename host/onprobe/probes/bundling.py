"""Write everything that a Pi or a board needs into a folder."""

import logging
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

from onprobe.compiler.boards import BOARDS, KB, board_named, heap_needed
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.loading import as_table
from onprobe.data.sources import PathLike
from onprobe.errors import CheckFailed, InputError
from onprobe.probes.board_flash import Flash
from onprobe.probes.board_uarts import with_uarts_for
from onprobe.probes.pi_bundle import setup_files
from onprobe.probes.service_options import ServiceOptions, as_json
from onprobe_edge.service import CONFIG, has_updates, read_config
from onprobe_edge.service.slots import Slots
from onprobe_hil.modules import PACKAGES, compiled, runtime_files
from onprobe_hil.readings import TABLE
from onprobe_hil.replaying import driver_file

log = logging.getLogger("onprobe")

MAIN, DRIVER = "main.py", "onprobe_driver"
CYCLE_BYTES, SPECTRA_BYTES = 4 * KB, 3 * KB  # their code
SDI12_BYTES, MQTT_BYTES, TLS_BYTES = 12 * KB, 16 * KB, 40 * KB  # the last is an allowance, not measured
# Beyond `suna`, as measured on the virtual Pico.
DRIVER_KB = {"suna_checked": 3, "suna_polled": 6, "spectrolyser": 9, "nirscan": 9, "obp": 20}

# Nothing of the user's goes into these texts: names and settings are in probe.json, as data.
BOARD_MAIN = b"""# Written by onprobe. The settings are in probe.json.
from onprobe_edge.service.board import main

main()
"""
PI_MAIN = b"""# Written by onprobe. The settings are in probe.json.
import os
import sys

folder = os.path.dirname(os.path.abspath(__file__))
sys.path.insert(0, folder)

from onprobe_edge.pi.service import main

main(folder)
"""


def bundle(
    table: CompiledTable | PathLike, folder: PathLike, service: ServiceOptions, board: str = "pi"
) -> dict[str, Any]:
    """Gives its configuration. An earlier bundle in `folder` is replaced, but keeps its log, key and serial number."""
    table, board = as_table(table), board_named(board)
    config = service.config(table, on_board=board != "pi")
    config |= _identity(Path(folder), config)
    if board == "pi":
        files = _pi_files(config)
    else:
        config, files = _for_board(table, config, board, service.log_kb is not None)
    secret = config["key"] or (config["mqtt"] or {}).get("password")
    _write(Path(folder), {TABLE: table.data} | files, private=bool(secret))
    return config


def board_files(config: dict[str, Any], architecture: str | None) -> dict[str, bytes]:
    """What a board needs beside the runtime and the table. main.py is last, as it starts the rest."""
    files = {}
    if path := driver_file(config["instrument"]):
        files[f"{DRIVER}.mpy"] = compiled(path.read_bytes(), path.name, architecture)
        config = config | {"instrument": f"{DRIVER}.py"}
    return files | {CONFIG: as_json(config), MAIN: BOARD_MAIN}


def _for_board(
    table: CompiledTable, config: dict[str, Any], board: str, log_chosen: bool
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The configuration as it suits the board, and the files beside the table."""
    kind, needed = BOARDS[board], heap_needed(table.data, service=True) + _optional_bytes(table, config)
    if kind.no_service:
        raise CheckFailed(
            f"the service cannot run on {board}, and so will not fit it with any table: {kind.no_service}. "
            f"`onprobe compile --board {board}` tells whether a program of your own could use the table there"
        )
    config = with_uarts_for(config, board, kind.platform)
    if config.get("mqtt") and board in ("pico", "pico2", "pyboard", "samd51"):
        raise InputError(f"--mqtt needs a network, and {board} has none")
    if needed > kind.heap:
        raise CheckFailed(
            f"the table and the service will not fit {board}: they need about {needed // KB} KB of RAM, and it has "
            f"{kind.heap // KB} KB. Compile with --value-only or fewer factors, or use a larger board"
        )
    flash = Flash(kind.files, kind.block, board)
    runtime = flash.runtime_for(runtime_files(kind.architecture, ulab=True), table.data, config)
    config = flash.with_log(runtime, table.data, config, log_chosen)
    if kind.platform == "pyboard":
        log.warning(
            "A pyboard's flash is formatted as FAT, which a power cut can corrupt. Format it as littlefs."
        )
    return config, runtime | board_files(config, kind.architecture)


def _identity(folder: Path, config: dict[str, Any]) -> dict[str, str]:
    """Forgetting an option must not take a probe's key or its serial number away."""
    if not _is_bundle(folder):
        return {}
    try:
        earlier = read_config(str(folder / CONFIG))
    except (OSError, ValueError, AttributeError) as error:
        if config["link"] and not config["key"]:
            raise InputError(
                f"cannot tell whether the bundle in {folder} has a key ({error}); give --key-file"
            ) from None
        return {}
    if earlier.get("key") and not config["key"]:
        log.info("The bundle keeps the key of the one that it replaces.")
    return {
        "serial": config["serial"] or earlier.get("serial", ""),
        "key": config["key"] or earlier.get("key", ""),
    }


def _optional_bytes(table: CompiledTable, config: dict[str, Any]) -> int:
    spectrum = 4 * table.edge.channels
    cycle = CYCLE_BYTES + config["cycle"]["burst"] * (spectrum + 400) if config["cycle"] else 0
    mqtt = MQTT_BYTES + TLS_BYTES * config["mqtt"]["tls"] if config["mqtt"] else 0
    telemetry = mqtt + SDI12_BYTES * bool(config["sdi12"])
    spectra = SPECTRA_BYTES + 4 * spectrum if (config["log"] or {}).get("spectra") else 0
    return int(cycle + telemetry + spectra + KB * DRIVER_KB.get(config["instrument"], 0))


def _pi_files(config: dict[str, Any]) -> dict[str, bytes]:
    files = setup_files(config)
    for package in PACKAGES:
        source = Path(str(package.__file__)).parent
        files |= {
            path.relative_to(source.parent).as_posix(): path.read_bytes() for path in source.rglob("*.py")
        }
    if path := driver_file(config["instrument"]):
        files[f"{DRIVER}.py"] = path.read_bytes()
        config = config | {"instrument": f"{DRIVER}.py"}
    return files | {CONFIG: as_json(config), MAIN: PI_MAIN}


def _write(folder: Path, files: dict[str, bytes], private: bool) -> None:
    if folder.exists() and not (folder.is_dir() and (_is_bundle(folder) or not any(folder.iterdir()))):
        raise InputError(f"{folder} holds something other than a bundle; choose a new or an empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".draft") as name:
        draft = Path(name)
        for path, data in files.items():
            (draft / path).parent.mkdir(parents=True, exist_ok=True)
            (draft / path).write_bytes(data)
        if private:
            (draft / CONFIG).chmod(0o600)
        for made in list(draft.iterdir()):
            if (folder / made.name).is_dir():
                shutil.rmtree(folder / made.name)
            os.replace(made, folder / made.name)
    if has_updates(str(folder)):
        Slots(str(folder), str(folder / TABLE)).reset()


def _is_bundle(folder: Path) -> bool:
    return (folder / MAIN).is_file() and (folder / MAIN).read_bytes().startswith(BOARD_MAIN.splitlines()[0])
