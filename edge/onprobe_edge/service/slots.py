"""Which table a probe starts with. docs/reference/probe-formats.md gives the layout and the states.

Slot 0 is the table that was deployed, and is never written. Updates take turns in slots 1 to 3, so that
one which fails costs neither the active table nor the one before it. A place is (slot, table id).
"""

from binascii import crc32
from struct import pack, unpack_from

from onprobe_edge import TableError, load
from onprobe_edge.service.files import fetch, remove, store
from onprobe_shared import layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from onprobe_edge import Table

    Place = tuple[int, int]

MAGIC = b"\x89OPS"
VERSION = 1
# Magic, version, sequence, the deployed table's id, the active place, the previous place; then a place that
# is to be tried at the next start, and the checksum of what its table must take and give.
STATE = "<4s10I"
STATE_SIZE = 44
NOWHERE = (0xFFFF, 0)
NO_TRIAL = NOWHERE + (0,)


class Slots:
    def __init__(self, folder: str, deployed: str) -> None:
        self._folder, self._deployed = folder, deployed
        try:
            prefix = fetch(deployed, layout.PREFIX_SIZE)
        except OSError:
            prefix = b""
        whole = len(prefix) == layout.PREFIX_SIZE and prefix[:4] == layout.MAGIC
        self.base: "Place" = (0, unpack_from(layout.PREFIX, prefix)[3] if whole else 0)
        self.active, self.previous = self.base, NOWHERE
        self.trial: "tuple[int, ...]" = NO_TRIAL
        self.sequence = 0
        states = [self._read_state(copy) for copy in (0, 1)]
        self._newer_copy = int(states[1] > states[0])
        state = states[self._newer_copy]
        if state:
            self.sequence = state[0]
            if not whole:
                self.base = (0, state[1])
            if state[1] == self.base[1]:  # or else another table has been deployed since
                self.active, self.previous = (state[2], state[3]), (state[4], state[5])
                self.trial = state[6:]

    def path(self, slot: int) -> str:
        return "%s/slot%d.opt" % (self._folder, slot) if slot else self._deployed

    def idle(self) -> int:
        return next(slot for slot in (1, 2, 3) if slot not in (self.active[0], self.previous[0]))

    def load(self, place: "Place") -> "Table":
        """The table as the flash holds it, with its checksum and its known answer tested."""
        table = load(self.path(place[0]))
        if int(table.id, 16) != place[1]:
            raise TableError("slot %d holds table %s and not %08x" % (place[0], table.id, place[1]))
        return table

    def save(self, active: "Place", previous: "Place", trial: "tuple[int, ...]" = NO_TRIAL) -> None:
        """The state changes when the first copy is whole. That copy is never the only good one."""
        self.sequence += 1
        state = pack(STATE, MAGIC, VERSION, self.sequence, self.base[1], *(active + previous + trial))
        state += pack("<I", crc32(state))
        store(self._state_path(1 - self._newer_copy), state)
        self.active, self.previous, self.trial = active, previous, trial
        self._newer_copy = 1 - self._newer_copy
        try:
            store(self._state_path(1 - self._newer_copy), state)
        except OSError:  # one copy is enough
            pass

    def reset(self) -> None:
        """Go back to the deployed table. The sequence carries on, so that old commands stay spent."""
        self.save(self.base, NOWHERE)
        self.sweep()

    def sweep(self) -> None:
        for slot in (1, 2, 3):
            if slot not in (self.active[0], self.previous[0], self.trial[0]):
                remove(self.path(slot))

    def _state_path(self, copy: int) -> str:
        return "%s/state%d.ops" % (self._folder, copy)

    def _read_state(self, copy: int) -> "tuple[int, ...]":
        try:
            data = fetch(self._state_path(copy), STATE_SIZE + 4)
        except OSError:
            return ()
        if pack("<I", crc32(data[:STATE_SIZE])) != data[STATE_SIZE:]:
            return ()
        fields = unpack_from(STATE, data)
        return fields[2:] if fields[:2] == (MAGIC, VERSION) else ()
