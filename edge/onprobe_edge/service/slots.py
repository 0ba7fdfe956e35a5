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
VERSION = 2
# Magic, version, sequence, the deployed table's id, the active place, the previous place; a place that is to be
# tried at the next start, and the meaning that its table must have; from version 2, the active table's meaning.
STATE = "<4s11I"
STATE_SIZE = 48
NOWHERE = (0xFFFF, 0)
LOST = (0xFFFE, 0)  # the active place, if there are updates and no state
NO_TRIAL = NOWHERE + (0,)


class Slots:
    def __init__(self, folder: str, deployed: str) -> None:
        self._folder, self._deployed = folder, deployed
        self.base: "Place" = self._place(0) or (0, 0)
        self.active, self.previous, self.running = self.base, NOWHERE, NOWHERE
        self.trial: "tuple[int, ...]" = NO_TRIAL
        self.sequence = self.meaning = 0
        states = [self._read_state(copy) for copy in (0, 1)]
        self._newer_copy = int(states[1] > states[0])
        state = states[self._newer_copy]
        if state:
            self.sequence = state[0]
            if state[1] == self.base[1] or not self._is_deployed_whole():  # or else another has been deployed
                self.base, self.active, self.previous = (
                    (0, state[1]),
                    (state[2], state[3]),
                    (state[4], state[5]),
                )
                self.trial, self.meaning = state[6:9], state[9]
        elif self.stored():
            self.active = LOST

    def stored(self) -> "list[Place]":
        """The updates that are there, by what their first bytes say."""
        return [place for place in map(self._place, (1, 2, 3)) if place]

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

    def save(
        self,
        active: "Place",
        previous: "Place",
        trial: "tuple[int, ...]" = NO_TRIAL,
        meaning: "int | None" = None,
    ) -> None:
        """The state changes when the first copy is whole. That copy is never the only good one."""
        self.sequence += 1
        meaning = self.meaning if meaning is None else meaning
        fields = active + previous + trial + (meaning,)
        state = pack(STATE, MAGIC, VERSION, self.sequence, self.base[1], *fields)
        state += pack("<I", crc32(state))
        store(self._state_path(1 - self._newer_copy), state)
        self.active, self.previous, self.trial, self.meaning = active, previous, trial, meaning
        self._newer_copy = 1 - self._newer_copy
        try:
            store(self._state_path(1 - self._newer_copy), state)
        except OSError:  # one copy is enough
            pass

    def reset(self) -> None:
        """Go back to the deployed table. The sequence carries on, so that old commands stay spent."""
        self.base = self._place(0) or self.base
        self.save(self.base, NOWHERE, NO_TRIAL, 0)
        self.sweep()

    def sweep(self) -> None:
        for slot in (1, 2, 3):
            if slot not in (self.active[0], self.previous[0], self.trial[0]):
                remove(self.path(slot))

    def _place(self, slot: int) -> "Place | None":
        try:
            prefix = fetch(self.path(slot), layout.PREFIX_SIZE)
        except OSError:
            return None
        return slot, unpack_from(layout.PREFIX, prefix + bytes(layout.PREFIX_SIZE))[3]

    def _is_deployed_whole(self) -> bool:
        """Damage to its id must not pass for a new deployment, which would put an end to the updates."""
        checksum = 0
        if self.base[1]:
            with open(self._deployed, "rb") as file:
                piece = file.read(layout.PREFIX_SIZE)
                while piece:
                    piece = file.read(256)
                    checksum = crc32(piece, checksum)
        return 0 != checksum == self.base[1]

    def _state_path(self, copy: int) -> str:
        return "%s/state%d.ops" % (self._folder, copy)

    def _read_state(self, copy: int) -> "tuple[int, ...]":
        try:
            data = fetch(self._state_path(copy), STATE_SIZE + 4)
        except OSError:
            return ()
        version = 1 if len(data) == STATE_SIZE else VERSION  # the first is one field shorter
        if len(data) < STATE_SIZE or pack("<I", crc32(data[:-4])) != data[-4:]:
            return ()
        fields = unpack_from(STATE, data[:-4] + bytes(4))
        return fields[2:] if fields[:2] == (MAGIC, version) else ()
