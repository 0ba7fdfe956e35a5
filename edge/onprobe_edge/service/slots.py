"""Which table a probe starts with. docs/reference/probe-formats.md gives the layout and the states.

Slot 0 is the table that was deployed, and is never written. Updates take turns in slots 1 to 3, so that
one which fails costs neither the active table nor the one before it. A place is (slot, table id).
"""

from binascii import crc32
from struct import pack

from onprobe_edge import TableError, load
from onprobe_edge.engine import unload
from onprobe_edge.service import part_module
from onprobe_edge.service.files import remove, store
from onprobe_edge.service.states import MAGIC, STATE, VERSION

TYPE_CHECKING = False
if TYPE_CHECKING:
    from onprobe_edge import Table

    Place = tuple[int, int]

NOWHERE = (0xFFFF, 0)
LOST = (0xFFFE, 0)  # the active place, if there are updates and no state
NO_TRIAL = NOWHERE + (0,)
AS_ACTIVE = 1  # a trial's meaning, if that of the active table is yet to be worked out


class Slots:
    def __init__(self, folder: str, deployed: str) -> None:
        states = part_module("states")
        self._folder, self._deployed = folder, deployed
        self.base: "Place" = max(states.stored(self, (0,)) + [(0, 0)])
        self.active, self.previous, self.running = self.base, NOWHERE, NOWHERE
        self.trial: "tuple[int, ...]" = NO_TRIAL
        self.sequence = self.meaning = 0
        self.stored: "list[Place]" = states.stored(self)  # the updates that were there at the start
        first, second = states.read_state(self._state_path(0)), states.read_state(self._state_path(1))
        state, self._newer_copy = max(first, second), int(second > first)
        if state:
            self.sequence = state[0]
            # Another table there is a new deployment, and ends the updates. Damage to its id must not pass for one.
            if state[1] == self.base[1] or not states.is_whole(deployed, self.base[1]):
                self.base, self.active, self.previous = (0, state[1]), state[2:4], state[4:6]
                self.trial, self.meaning = state[6:9], state[9]
        elif self.stored:
            self.active = LOST
        unload("onprobe_edge.service", "states")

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
        self.save(self.base, NOWHERE, NO_TRIAL, 0)
        self.sweep()

    def sweep(self) -> None:
        for slot in (1, 2, 3):
            if slot not in (self.active[0], self.previous[0], self.trial[0]):
                remove(self.path(slot))

    def _state_path(self, copy: int) -> str:
        return "%s/state%d.ops" % (self._folder, copy)
