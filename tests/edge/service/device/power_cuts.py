"""Cut the power at every write to a flash that holds littlefs, and start the service again on what is left."""

import os
import struct
import sys

import stand_in_machine as machine
import vfs

from onprobe_edge.service import Service, board, log, read_config, slots
from onprobe_shared import link

BLOCK, BLOCKS = 512, 96
HOME = os.getcwd()
sys.modules["onprobe_edge.service"].sleep_ms = lambda duration_ms: None
board.complain = lambda text: None


class Flash:
    """Write number `cut` is the last; if `torn`, only its first half happens. Then nothing reaches `frozen`."""

    def __init__(self, data, cut=0, torn=False):
        self.data, self.cut, self.torn, self.writes, self.frozen = bytearray(data), cut, torn, 0, None

    def readblocks(self, block, buffer, offset=0):
        at = block * BLOCK + offset
        buffer[:] = memoryview(self.data)[at : at + len(buffer)]

    def writeblocks(self, block, buffer, offset=0):
        self._change(block * BLOCK + offset, buffer)

    def ioctl(self, operation, block):
        if operation == 6:
            self._change(block * BLOCK, b"\xff" * BLOCK)
        return {4: BLOCKS, 5: BLOCK}.get(operation, 0)

    def _change(self, at, new):
        self.writes += 1
        if self.writes == self.cut:
            self.frozen = bytearray(self.data)
            count = len(new) // 2 if self.torn else len(new)
            self.frozen[at : at + count] = new[:count]
        self.data[at : at + len(new)] = new


def content(name):
    with open(HOME + "/" + name, "rb") as file:
        return file.read()


def mount(flash):
    if "mounted" in machine.events:
        vfs.umount("/flash")
    machine.note("mounted")
    vfs.mount(vfs.VfsLfs2(flash, readsize=64, progsize=64, mtime=False), "/flash")
    return flash


def start(flash):
    mount(flash)
    config = read_config(HOME + "/probe.json")
    config["folder"] = "/flash"
    return Service(config, board, "/flash/table.opt")


def deployed():
    flash = Flash(b"\xff" * (BLOCK * BLOCKS))
    vfs.VfsLfs2.mkfs(flash, readsize=64, progsize=64)
    mount(flash)
    with open("/flash/table.opt", "wb") as file:
        file.write(content("0.opt"))
    return flash


def send(service, commands):
    """Through the link's own frames. Gives whether the last command was done."""
    part, reply = service.parts[-1], None
    for kind, payload in [(link.STATUS, b"")] + commands:
        counter, challenge = (reply.counter + 1, reply.challenge) if reply else (0, bytes(8))
        reply = link.decode(
            b"", part.answer(link.encode(b"", kind, counter, os.urandom(8), challenge, payload))
        )
    return reply.kind == link.DONE


def update(name):
    data, size = content(name), link.CHUNK_BYTES
    writes = [(link.WRITE, struct.pack("<I", at) + data[at : at + size]) for at in range(0, len(data), size)]
    return [(link.BEGIN, data[:16])] + writes + [(link.COMMIT, data[12:16] + b"\0")]


def updates():
    """For two updates, a third that drops the oldest, and a rollback: what starts after each cut."""
    flash, results = deployed(), []
    rollback = [(link.ROLL_BACK, content("2.opt")[12:16])]
    for commands in (update("1.opt"), update("2.opt"), update("0.opt"), rollback):
        before, flash = flash.data, Flash(flash.data)
        machine.expect(send(start(flash), commands))
        for torn in (False, True):
            outcomes = []
            for cut in range(1, flash.writes + 1):
                failing = Flash(before, cut, torn)
                send(start(failing), commands)
                service = start(Flash(failing.frozen))
                held = service.slots
                machine.expect(not service.troubles, service.troubles)
                previous = held.load(held.previous).id if held.previous[1] else None
                outcomes.append((service.table.id, previous))
                machine.expect(send(service, commands), "a second attempt fails")
            results.append(outcomes)
    return results


def trial():
    """What starts after each cut of an update that finds no room until the service has restarted."""

    def no_room(path):
        raise MemoryError

    def attempt(flash):
        service = start(flash)
        load, slots.load = slots.load, no_room
        send(service, update("1.opt"))
        slots.load = load
        machine.expect(not service.running)
        start(flash)
        return flash

    before, outcomes = deployed().data, []
    for cut in range(1, attempt(Flash(before)).writes + 1):
        for torn in (True, False):
            service = start(Flash(attempt(Flash(before, cut, torn)).frozen))
            machine.expect(not service.troubles, service.troubles)
            outcomes.append(service.table.id)
    return outcomes


def measure(service, flash, count):
    """The readings that were complete while there was power."""
    done = []
    while len(done) < count and not flash.frozen:
        service.run(1)
        machine.expect(not service.troubles, service.troubles)
        if not flash.frozen:
            done.append((service.number, struct.pack("<f", service.latest.numbers[2])))
    return done


def logged():
    found, size = [], 0
    for first in log.segments("/flash/log") if "log" in os.listdir("/flash") else []:
        with open(log.segment_path("/flash/log", first), "rb") as file:
            data = file.read()
        size += len(data)
        for kind, record, _ in log.records(data):
            if kind == log.READING:
                found.append((struct.unpack_from("<I", record)[0], record[24:28]))
    return found, size


def logging(earlier, count):
    """Cut each write of `count` readings after `earlier` ones. Gives the cuts, any shortfall, the most bytes."""
    machine.source[1] = HOME + "/lines"
    flash = deployed()
    history = measure(start(flash), flash, earlier)
    before, flash = flash.data, Flash(flash.data)
    measure(start(flash), flash, count)
    fewest, largest = 1000, 0
    for torn in (False, True):
        for cut in range(1, flash.writes + 1):
            failing = Flash(before, cut, torn)
            service = start(failing)
            acknowledged = history + measure(service, failing, count)
            service.close()
            after = Flash(failing.frozen)
            service = start(after)
            found, size = logged()
            kept = [each for each in found if each[0] <= len(acknowledged)]
            machine.expect(
                kept == acknowledged[len(acknowledged) - len(kept) :], "an acknowledged reading is lost"
            )
            machine.expect(len(found) - len(kept) <= 1)
            further = measure(service, after, 1)
            service.close()
            machine.expect(
                logged()[0][-1:] == further and further[0][0] > max([0] + [each[0] for each in found])
            )
            fewest, largest = min(fewest, len(kept) - min(len(acknowledged), 140)), max(largest, size)
    return 2 * flash.writes, fewest, largest
