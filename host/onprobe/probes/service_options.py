"""Check what the user asks of the service, and turn it into the probe's configuration."""

import hashlib
import io
import json
import logging
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from onprobe.compiler.compiled_table import CompiledTable
from onprobe.data.files.text import read_text
from onprobe.data.sources import PathLike
from onprobe.errors import InputError, unknown
from onprobe.probes.cycle_options import cycle_config
from onprobe.probes.drivers import framing, load_driver, own_instrument
from onprobe.probes.log_capacity import readings_held
from onprobe.probes.telemetry_options import SDI12_BAUD, SDI12_DEFAULTS, mqtt_settings, sdi12_setting
from onprobe_edge.instruments import open_instrument
from onprobe_edge.service import CONFIG_VERSION, tables

log = logging.getLogger("onprobe")

SHORTEST_KEY = 16
LINK_BAUD, LOGGER_BAUD = 115200, 9600
BOARD_LOG_KB, PI_LOG_KB = 256, 65536
PORT_NUMBERS = {"baud": (50, 12_000_000), "stop": (1, 2), "address": (1, 247)}
PINS = ("tx", "rx", "de")
LIMITS = {"silent_s": (0.1, 86400), "interval_s": (0, 86400), "watchdog_s": (0, 3600), "log_kb": (0, 1 << 20)}


@dataclass(frozen=True)
class ServiceOptions:
    """The options of `onprobe run`, `bundle` and `deploy`; see docs/guides/service.md. None stands for the default."""

    instrument: str | None = None
    port: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    format: str = "csv"
    output: str = "console"
    modbus: str | None = None
    link: str | None = None
    log_kb: int | None = None
    silent_s: float = 60
    interval_s: float = 0
    watchdog_s: float = 8
    serial: str | None = None
    key_file: PathLike | None = None
    log_spectra: bool = False
    cycle_s: int | None = None
    power_pin: str | int | None = None
    wiper_pin: str | int | None = None
    wipe_s: float | None = None
    warm_up_s: float | None = None
    drop: int | None = None
    burst: int | None = None
    sdi12: str | None = None
    mqtt: str | None = None
    mqtt_password_file: PathLike | None = None
    mqtt_ca_file: PathLike | None = None

    def config(self, table: CompiledTable, on_board: bool) -> dict[str, Any]:
        """What probe.json holds."""
        self._check_numbers()
        if self.format not in ("csv", "json"):
            raise unknown("format", self.format, ["csv", "json"])
        serial = self.serial or table.edge.description.get("serial", "")
        check_serial(table, serial)
        instrument = self.instrument or own_instrument(table) or "lines"
        driver = load_driver(instrument)
        settings = self._settings(driver, table)
        link = self.link or ("console" if on_board else "none")
        ports = {
            "port": self._instrument_port(driver, settings.pop("baud", None), on_board),
            "output": parse_port(self.output, LOGGER_BAUD, on_board, {"format": self.format}),
            "modbus": parse_port(self.modbus or "none", LOGGER_BAUD, on_board, {"address": 1}),
            "sdi12": parse_port(self.sdi12 or "none", SDI12_BAUD, on_board, SDI12_DEFAULTS),
            "link": parse_port(link, LINK_BAUD, on_board),
        }
        _check_roles(ports, on_board)
        if self.key_file and not ports["link"]:
            raise InputError("a key guards the link, and there is none; give --link PORT")
        log_kb = (BOARD_LOG_KB if on_board else PI_LOG_KB) if self.log_kb is None else self.log_kb
        cycle = cycle_config(self, ports)
        mqtt = mqtt_settings(self.mqtt, self.mqtt_password_file, self.mqtt_ca_file, on_board)
        if mqtt and not log_kb:
            raise InputError("--mqtt needs a log, since the log is its queue; --log-kb is 0")
        if on_board and log_kb and not (self.interval_s or cycle):
            log.warning(
                "Each reading is written to the board's flash. If the instrument sends more than about one frame "
                "a second, give --interval-s, or the flash may wear out within months."
            )
        return {
            "version": CONFIG_VERSION,
            "instrument": instrument,
            "settings": settings,
            **ports,
            "folder": ".",
            "log": self._log(table, log_kb),
            "cycle": cycle,
            "mqtt": mqtt,
            "silent_s": self.silent_s,
            "interval_s": self.interval_s,
            "watchdog_s": self.watchdog_s,
            "serial": serial,
            "key": read_key(self.key_file).hex(),
        }

    def _log(self, table: CompiledTable, kb: int) -> dict[str, Any] | None:
        if not self.log_spectra:
            return {"kb": kb} if kb else None
        if not kb:
            raise InputError("--log-spectra needs a log, and --log-kb is 0")
        settings = {"kb": kb, "spectra": True}
        readings_held(table, settings)
        return settings

    def _check_numbers(self) -> None:
        for name, (least, most) in LIMITS.items():
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise InputError(f"--{name.replace('_', '-')} must be from {least} to {most}, not {value}")
        if 0 < self.watchdog_s < 2:
            raise InputError(f"--watchdog-s must be at least 2, or 0 for no watchdog; not {self.watchdog_s}")
        if self.log_kb and self.log_kb < 8:
            raise InputError(f"--log-kb must be at least 8, or 0 for no log; not {self.log_kb}")
        if self.serial and not (self.serial.isprintable() and len(self.serial) <= 128):
            raise InputError("a serial number is printable text of at most 128 characters")

    def _settings(self, driver: Any, table: CompiledTable) -> dict[str, Any]:
        """The driver judges them here and now. Numbers in files are read, as the probe will not have those."""
        settings = dict(self.settings)
        if taken := {"timeout_ms", "from_start"} & settings.keys():
            raise InputError(f"the service sets {min(taken)} itself; see --silent-s")
        for name in {"dark", "reference", "wavelengths"} & settings.keys():
            if isinstance(path := settings[name], str | os.PathLike) and os.path.isfile(path):
                settings[name] = ",".join(read_text(path).replace(",", " ").split())
            elif not isinstance(path, str | int | float | os.PathLike):
                settings[name] = ",".join(map(str, path))
        try:
            if driver.BAUD:  # any other would look for its unit
                open_instrument(driver, io.BytesIO(), table.edge, **settings)
        except ValueError as error:
            raise InputError(str(error)) from None
        return settings

    def _instrument_port(self, driver: Any, baud: Any, on_board: bool) -> dict[str, Any]:
        if not driver.BAUD:
            if on_board:
                raise InputError(f"the instrument {self.instrument} needs a computer with USB, such as a Pi")
            return {"name": self.port, "baud": None}
        text = self.port or ("1" if on_board else "/dev/ttyUSB0")
        if not (port := parse_port(text, int(float(baud or driver.BAUD)), on_board, framing(driver))):
            raise InputError("the instrument needs a port")
        return port


def parse_port(
    text: str, baud: int, on_board: bool = False, more: dict[str, Any] | None = None
) -> dict[str, Any] | None:
    """NAME[,SETTING=VALUE]..., or None for "none". `more` are the defaults that belong to the port's role."""
    name, *pairs = (part.strip() for part in re.split(r",(?=\s*\w+\s*=)", text))
    if name == "none":
        return None
    port: dict[str, Any] = {"name": name, "baud": baud, **(more or {})}
    if on_board and name != "console":
        if not name.isdecimal():
            raise InputError(f"on a board a port is the number of a UART, as in 1,tx=4,rx=5; not {name!r}")
        port["name"] = int(name)
    sdi12 = more is SDI12_DEFAULTS  # whose standard fixes the line's format
    known = ["address", "wait"] if sdi12 else ["baud", "parity", "stop", *({"address"} & port.keys())]
    known += PINS if on_board else ()
    for key, value in (map(str.strip, pair.split("=", 1)) for pair in pairs):
        if key not in known:
            raise unknown("port setting", key, known)
        if key in PINS:
            port[key] = int(value) if value.isdecimal() else value
        elif sdi12:
            port[key] = sdi12_setting(key, value)
        elif key == "parity":
            if value.upper() not in ("N", "E", "O", "NONE", "EVEN", "ODD"):
                raise InputError(f"parity is N, E or O, not {value!r}")
            port[key] = value[0].upper()
        else:
            least, most = PORT_NUMBERS[key]
            if not (value.isdecimal() and least <= int(value) <= most):
                raise InputError(f"{key} must be a whole number from {least} to {most}, not {value!r}")
            port[key] = int(value)
    return port


def read_key(path: PathLike | None) -> bytes:
    """The SHA-256 of the file's text, however it was saved. Without a file, the key is empty."""
    if path is None:
        return b""
    if len(text := read_text(path).strip()) < SHORTEST_KEY:
        raise InputError(f"the key in {path} must have at least {SHORTEST_KEY} characters; make it random")
    return hashlib.sha256(text.encode()).digest()


def check_serial(table: CompiledTable, serial: str) -> None:
    try:
        tables.check_serial(table.edge, serial)
    except ValueError as error:
        raise InputError(str(error)) from None


def as_json(config: dict[str, Any]) -> bytes:
    """In UTF-8, because MicroPython does not join the two halves of an escaped character."""
    return json.dumps(config, indent=1, ensure_ascii=False).encode() + b"\n"


def _check_roles(ports: dict[str, Any], on_board: bool) -> None:
    taken: dict[object, str] = {}
    for role, port in ports.items():
        role = "the instrument" if role == "port" else f"--{role}"
        if port and port["name"] == "console":
            if not (role == "--output" or (role == "--link" and on_board)):
                raise InputError(f"{role} needs a serial port, not the console")
        elif port and port["baud"]:
            name = port["name"] if on_board else os.path.realpath(port["name"])
            if taken.setdefault(name, role) != role:
                raise InputError(f"{taken[name]} and {role} cannot share the port {port['name']}")
