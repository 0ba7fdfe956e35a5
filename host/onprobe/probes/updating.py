"""Change the table of a running probe, and say what that changes."""

import logging
from typing import Any

from onprobe.compiler.compiled_table import CompiledTable
from onprobe.errors import CheckFailed
from onprobe.probes.remote import Remote

log = logging.getLogger("onprobe")

Status = dict[str, Any]


def update(probe: Remote, table: CompiledTable, force: bool) -> Status:
    before = probe.status()
    if table.edge.id == before["table"] and "table" not in before["troubles"]:
        return before
    if before.get("runtime", 1) < 2 and (lacking := _beyond_first_release(table, before)):
        raise CheckFailed(
            f"the table needs a newer runtime than the probe's, which {lacking}. The probe keeps its table; "
            "`onprobe deploy` or `onprobe bundle` brings a runtime"
        )
    probe.update(table.data, force)
    after = probe.status()
    if after["table"] == table.edge.id:
        _warn(before, after | {"full": "t2" in table.edge.description.get("limits", ())}, False)
    return after


def roll_back(probe: Remote) -> tuple[str, Status]:
    """Also gives the table that should run now."""
    before = probe.status()
    if not before["previous"]:
        raise CheckFailed("the probe has no previous table")
    differs = probe.roll_back(before["previous"])
    after = probe.status()
    if after["table"] == before["previous"]:
        _warn(before, after, differs)
    return before["previous"], after


def outputs(status: Status) -> str:
    named = zip(status["targets"], status["units"], strict=True)
    return ", ".join(f"{target} in {unit}" if unit else target for target, unit in named)


def _beyond_first_release(table: CompiledTable, status: Status) -> str:
    """What the probe would not notice. It refuses an unknown format or operation by itself."""
    if status["instrument"] == "suna" and "pressure" in table.edge.extras:
        return "does not read a SUNA's pressure"
    return ""


def _warn(before: Status, after: Status, differs: bool) -> None:
    if before["table"] and outputs(before) != outputs(after):
        log.warning(
            f"Warning: the probe now gives {outputs(after)}, where it gave {outputs(before)}. "
            "A data logger will not notice that."
        )
    elif differs:
        log.warning("Warning: this table has another axis, unit or input than the last one.")
    if before["table"] and after.get("full") is False and before.get("full") is not False:
        earlier = "replaces a full one" if before.get("full") else "may have replaced a full one"
        log.warning(
            f"Warning: this table is value-only and {earlier}, so fewer wrong spectra will be flagged."
        )
