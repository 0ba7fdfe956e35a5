"""Fit the runtime, a table and the log into a board's file system."""

import logging
from collections.abc import Mapping
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from onprobe.compiler.boards import KB
from onprobe.errors import CheckFailed
from onprobe_edge.image import Image
from onprobe_edge.service.log import SEGMENTS
from onprobe_hil.modules import without
from onprobe_hil.replaying import driver_names
from onprobe_shared import opcodes

log = logging.getLogger("onprobe")

LEAST_LOG_KB = 8
UPDATE_SLOTS = 3
TINY_BYTES = 256 * KB
SERVICE_BLOCKS = 6  # for the configuration, main.py, the state and the log's folder
# The parts of the service that the configuration names.
PARTS = ("log", "output", "modbus", "sdi12", "mqtt", "link", "cycle")


class Flash(NamedTuple):
    """The size of a file system and of its blocks, and whose it is."""

    size: int
    block: int
    board: str

    def taken_by(self, files: Mapping[str, bytes]) -> int:
        """Each file takes whole blocks, and each folder two."""
        folders = {folder for name in files for folder in PurePosixPath(name).parents}
        return self.block * (sum(-(-len(data) // self.block) for data in files.values()) + 2 * len(folders))

    def runtime_for(
        self, runtime: dict[str, bytes], table: bytes, config: dict[str, Any]
    ) -> dict[str, bytes]:
        """All of it if there is ample room; or else only what this table and this configuration use."""
        if 3 * self.taken_by(runtime) <= self.size:
            return runtime
        operations = {opcodes.NAMES[operation.code] for operation in Image(table).operations()}
        unused = [f"instruments.{name}" for name in driver_names() if name != config.get("instrument")]
        unused += [f"service.{name}" for name in PARTS if not config.get(name)]
        unused += [] if (config.get("log") or {}).get("spectra") else ["service.spectra"]
        if self.size < TINY_BYTES:  # where a later table may need a new deployment
            unused += [f"ops.{name}" for name in opcodes.OPTIONAL if name not in operations]
            unused += ["engine.ulab", "engine.arrays", "ops.robust_ulab"]
            if "onprobe_edge/engine/thumb_fixed.mpy" in runtime:  # the plain engine is the smaller fallback
                runtime = {path: data for path, data in runtime.items() if not path.endswith("/kernels.mpy")}
            elif "onprobe_edge/engine/viper.mpy" in runtime:
                unused.append("engine.plain")
            unused += [] if config else ["service", "instruments"]
        elif not config:  # a program of the user's may want any driver
            unused = ["service"]
        return without(runtime, [f"onprobe_edge.{name}" for name in unused])

    def with_log(
        self, runtime: dict[str, bytes], table: bytes, config: dict[str, Any], chosen: bool
    ) -> dict[str, Any]:
        """The configuration, if all fits. A log whose size was not `chosen` shrinks, to leave room for updates."""
        room = self.size - self.taken_by(runtime | {"table": table}) - SERVICE_BLOCKS * self.block
        kb = (config["log"] or {}).get("kb", 0)
        slack = (SEGMENTS + 1) * self.block if kb else 0  # each segment's last block, and the copy of one
        updates = UPDATE_SLOTS * (len(table) + self.block) if config["link"] else 0
        if not chosen:
            kb = min(kb, max(LEAST_LOG_KB, (room - slack - updates) // KB))
            if kb and kb * KB + slack > room >= 0:
                log.warning(f"The flash of {self.board} has no room for a log, so the probe keeps none.")
                kb = slack = 0
        if (short := kb * KB + slack - room) > 0:
            remedy = "Compile with --value-only or fewer factors, or use a larger board"
            if (most_kb := (room - slack) // KB) >= LEAST_LOG_KB:
                remedy = f"Give a --log-kb of at most {most_kb}"
            elif room >= 0:
                remedy = "Give --log-kb 0, or use a larger board"
            raise CheckFailed(
                f"the table and the service will not fit {self.board}: its flash is {-(-short // KB)} KB too small. "
                + remedy
            )
        if short + updates > 0:
            log.warning(f"Once the log is full, the flash of {self.board} may have no room for an update.")
        return config | {"log": config["log"] | {"kb": kb} if kb else None}
