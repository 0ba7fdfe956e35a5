"""The service in a small heap. Each function is one life of a board, from power-on."""

import gc

import stand_in_machine as machine

from onprobe_edge.service import board, read_config
from onprobe_shared import link


def start():
    machine.source[1] = "recording"
    board.watchdog = machine.WDT(8000)
    service = board.start(read_config("probe.json"))
    machine.expect(service.table or not service.running, service.troubles)
    return service


def ask(service, kind, data):
    part = service.parts[-1]
    reply = link.decode(b"", part.answer(link.encode(b"", 0, 0, bytes(8), bytes(8), b"")))
    line = link.encode(b"", kind, reply.counter + 1, bytes(8), reply.challenge, data)
    return link.decode(b"", part.answer(line)).payload


def update(name):
    """Gives the table and the free heap at the start, and then the table that runs: None means a restart."""
    service = start()
    service.run(2)
    gc.collect()
    found = [service.table and service.table.id, gc.mem_free()]
    if name and service.running:
        with open(name, "rb") as file:
            prefix = file.read(16)
            ask(service, link.BEGIN, prefix)
            for offset in range(0, file.seek(0, 2), link.CHUNK_BYTES):
                file.seek(offset)
                ask(service, link.WRITE, offset.to_bytes(4, "little") + file.read(link.CHUNK_BYTES))
        reason = ask(service, link.COMMIT, prefix[12:] + b"\1")
        machine.expect(not reason, reason)
        service.run(2)
    found.append(service.table.id if service.running else None)
    return found


def frames(count, request):
    """In ten stretches, each with a Modbus request, a question on the link, and the instrument's port reopened."""
    service, found, flags, least, most = start(), [], 0, 1e9, -1e9
    for _ in range(10):
        machine.events[2], machine.events["reply"] = request, b""
        for _ in range(count // 10):
            service.run(1)
            flags |= service.latest.flags
            least, most = min(least, service.latest.numbers[2]), max(most, service.latest.numbers[2])
        gc.collect()
        found.append(gc.mem_free())
        machine.expect(b"nitrate" in ask(service, link.STATUS, b""))
        service.disconnect()
    return service.number, flags, (least, most), found, service.troubles, machine.events
