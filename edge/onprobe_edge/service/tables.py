"""Which table runs: at the start, after an update and after a rollback. A ValueError is a refusal.

A board holds this module only while it is at work.
"""

import sys
from binascii import crc32

from onprobe_edge.engine import tidy, unload
from onprobe_edge.service import explained, heading_of
from onprobe_edge.service.slots import AS_ACTIVE, LOST, NO_TRIAL, NOWHERE, Slots
from onprobe_shared.flags import FALLBACK
from onprobe_shared.opcodes import CORE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service import Service
    from onprobe_edge.service.slots import Place

# Beside those that are named after an operation, the engines' methods that only loading a table calls.
BINDING = "prepare bind operand floats transposed dots looped fixed finish"


def check_serial(table: "Any", serial: str) -> None:
    made_for = table.description.get("serial")
    if made_for and str(made_for).lstrip("0").upper() != serial.lstrip("0").upper():
        ours = "this probe is %s" % serial if serial else "this probe was given none (deploy with --serial)"
        raise ValueError("the table is made for serial number %s, and %s" % (made_for, ours))


def interface(table: "Any") -> str:
    """What the instrument and the logger rely on. Its checksum is a table's meaning."""
    first, last, axis = next(iter(table.axis())), 0, 0
    for last in table.axis():  # a list of them might not fit the heap
        axis = crc32(("%g," % last).encode(), axis)
    names = heading_of(table).names
    return "%s of %d channels from %g to %g %s (axis %08x) with %s, giving %s in %s%s" % (
        table.description.get("quantity") or "spectra", table.channels, first, last,
        table.description.get("axis_unit") or "units", axis, table.extras, table.targets, table.units,
        " for the labels %s" % names if names else "",  # Modbus has only their places
    )  # fmt: skip


def _meaning(table: "Any") -> int:
    return crc32(interface(table).encode())


def start(service: "Service", deployed: str) -> None:
    """Run the active table, or else an earlier one. Without a link to bring another, one must start."""
    service.slots = slots = Slots(service.config["folder"], deployed)
    if slots.active == LOST and not slots.sequence:
        _recall_meaning(service)
    tried, cause = slots.trial != NO_TRIAL, ""
    if tried:
        _hold_trial(service)
    for place in (slots.active, slots.previous, slots.base):
        if place == LOST:
            cause = "the record of which table is active was lost"
        elif place != NOWHERE and not service.table and service.running:
            try:
                _run(service, place)
            except Exception as error:  # noqa: BLE001  (an older table, or none, beats a deaf probe)
                service.use(None)
                cause = cause or "%08x does not start: %s" % (place[1], explained(error))
                service.running = not tried  # a failed trial may only have left the heap scattered
    if cause and service.table:
        service.doubts = FALLBACK if _meaning(service.table) != slots.meaning else 0
        cause += "; %s runs instead" % service.table.id
    if service.doubts:
        cause += ", and as it may mean something else, each reading is flagged until an update"
    if not (service.table or service.config.get("link")):
        raise ValueError(cause)
    service.trouble("table", cause or None)


def switch(service: "Service", place: "Place", force: bool) -> bool:
    """Gives whether the meaning has changed. A board's heap never holds both tables.

    After a fallback, the meaning to keep is that of the table which should have run.
    """
    slots, old = service.slots, service.slots.running
    relied_on = "the running one, " + interface(service.table) if service.table else ""
    meaning = _meaning(service.table) if service.table else 0
    if old != slots.active and slots.meaning not in (0, meaning):
        meaning, relied_on = slots.meaning, "the one that should be running, something else"
    kept = service.table if sys.implementation.name == "cpython" else None  # its file may have changed
    service.use(None)
    try:
        _activate(service, place, old, 0 if force else meaning, relied_on)
        return meaning not in (0, slots.meaning)
    except MemoryError:
        reason = ""
    except Exception as error:  # noqa: BLE001  (raised below, once nothing refers to the new table)
        reason = str(error) if isinstance(error, ValueError) else explained(error)
    service.use(None)
    service.slots.running, service.running = NOWHERE, False
    if not reason:  # a heap that has been in use is scattered; the table may well fit a fresh one
        slots.save(slots.active, slots.previous, place + (0 if force else meaning,))
        return False
    try:
        if old != NOWHERE:
            _run(service, old, kept)
        service.running = True
    except Exception:  # noqa: BLE001  (the restart will find a table that starts)
        service.use(None)
    raise ValueError(reason)


def _recall_meaning(service: "Service") -> None:
    """Any stored update may have been active. The meaning is known only if all agree."""
    slots, found = service.slots, set()
    for place in slots.stored:
        service.system.feed()
        try:
            found.add(_meaning(slots.load(place)))
        except Exception:  # noqa: BLE001
            found.add(0)
    slots.meaning = found.pop() if len(found) == 1 else 0


def _hold_trial(service: "Service") -> None:
    """There is one attempt: the trial is struck out first, so that a crash leads back to the old table."""
    slots = service.slots
    slot, table_id, meaning = slots.trial
    try:
        slots.save(slots.active, slots.previous)
        if meaning == AS_ACTIVE:
            meaning = _meaning(slots.load(slots.active))
        _activate(service, (slot, table_id), slots.active, meaning, "the old one, something else")
    except Exception as error:  # noqa: BLE001
        service.use(None)
        service.slots.running = NOWHERE
        service.trouble("update", "%08x was refused: %s" % (table_id, explained(error)))
    slots.sweep()


def _activate(service: "Service", place: "Place", old: "Place", meaning: int, relied_on: str) -> None:
    _run(service, place)
    offered = _meaning(service.table)
    if meaning not in (0, offered):
        raise ValueError(
            "the table takes %s; %s. If that is meant, use --force" % (interface(service.table), relied_on)
        )
    try:
        service.connect()  # the driver judges the table too
    except OSError:  # but an instrument that is unplugged says nothing about it
        service.disconnect()
    service.slots.save(place, NOWHERE if old in (place, LOST) else old, NO_TRIAL, offered)
    service.doubts = 0
    service.trouble("table", None)
    service.trouble("update", None)


def _run(service: "Service", place: "Place", loaded: "Any" = None) -> None:
    service.system.feed()
    tidy()
    service.use(loaded or service.slots.load(place))
    service.system.feed()
    check_serial(service.table, service.config.get("serial", ""))
    service.slots.running = place
    _shed()


def _shed() -> None:
    """Give a board back the heap of the code that bound the table's operations. The next table imports it anew."""
    for module, engine in (("viper", "ViperEngine"), ("buffers", "BufferEngine")):
        found = getattr(sys.modules.get("onprobe_edge.engine." + module), engine, None)
        if found and sys.implementation.name != "cpython":
            for name in CORE + tuple(BINDING.split()):
                if name in found.__dict__:
                    setattr(found, name, None)  # delattr would leave it in the class's table
            unload("onprobe_edge.engine", module)
