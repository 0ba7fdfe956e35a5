"""Seeded abuse of a keyed link."""

import binascii
import gc
import os
import random
import struct

import stand_in_machine as machine

from onprobe_edge.service import CONFIG, Service, board, read_config
from onprobe_shared import link


def noise(most):
    return bytes(random.getrandbits(8) for _ in range(random.randint(0, most)))


def spoilt(data):
    at, how = random.randrange(len(data)), random.randrange(5)
    changed = bytes([data[at] ^ 1 << random.randrange(8)])
    middle = (changed, b"", data[at : at + 1] * 2, noise(400), b"")[how]
    return data[:at] + middle + (b"" if how == 4 else data[at + 1 :])


def with_checksum(body):
    return b"@" + binascii.b2a_base64(body + struct.pack("<I", binascii.crc32(body)))


class Wire:
    def __init__(self):
        self.waiting, self.replies = b"", []

    def read(self, most):
        data, self.waiting = self.waiting[:most], self.waiting[most:]
        return data

    def write(self, line):
        self.replies.append(line)


def run(rounds):
    """Counts the replies by sort of abuse and kind of reply. After each abuse, a sound command must work."""
    random.seed(1)
    config = read_config(CONFIG)
    key = binascii.unhexlify(config["key"])
    service = Service(config, board, "table.opt")
    part, counts, free = service.parts[-1], {}, []
    wire = part.stream = Wire()
    with open("other.opt", "rb") as file:
        other = file.read()

    def exchange(data):
        wire.waiting, wire.replies = data, []
        while wire.waiting:
            part.poll()
        return [link.decode(key, line) for line in wire.replies]

    def command(kind, payload):
        return link.encode(key, kind, last.counter + 1, os.urandom(8), last.challenge, payload)

    last = exchange(link.encode(key, link.STATUS, 0, bytes(8), bytes(8), b""))[0]
    for round_ in range(rounds):
        sort = ("noise", "damaged", "forged", "senseless")[round_ % 4]
        sound = command(link.BEGIN, other[:16])
        body = binascii.a2b_base64(sound[1:])[:-4]
        if sort == "noise":
            data = noise(600)
        elif sort == "damaged":
            data = spoilt(sound)
        elif sort == "forged":
            data = with_checksum(spoilt(body))
        else:
            payload = random.choice(
                [noise(20), spoilt(other[:16]), bytes(4) + noise(128), other[12:16] + b"\0"]
            )
            data = command(random.randrange(10), payload[:132])
        for reply in exchange(data + b"\n"):
            # Damage to padding or to the line's end leaves the command as it was.
            intact = sort != "senseless" and any(
                link.decode(key, line) == link.decode(key, sound) for line in data.split(b"\n")
            )
            name = "%s %d" % ("intact" if intact else sort, reply.kind)
            counts[name] = counts.get(name, 0) + 1
            last = reply if reply.authentic else last
        (last,) = exchange(command(link.STATUS, b""))
        machine.expect(last.kind == link.DONE and last.authentic)
        if round_ % (rounds // 4) == 0:
            gc.collect()
            free.append(gc.mem_free())
    return counts, service.table.id, service.troubles, free
