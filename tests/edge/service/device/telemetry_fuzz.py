"""Seeded abuse of the parsers of SDI-12, of a broker's answers and of a name server's. It also runs on CPython."""

import random
import sys

from onprobe_edge.service.sdi12.groups import groups_of
from onprobe_edge.service.sdi12.responder import Responder

COMMANDS = b"0! ?! 0I! 0M! 0MC1! 0C! 0CC9! 0D0! 0D1! 0D9! 0R0! 0RC1! 0V! 0A0! 1M! 0X! 0M0!".split()
ASKED = b"\x12\x34\1\0\0\1\0\0\0\0\0\0\6broker\4test\0\0\1\0\1"
ALIAS = b"\xc0\x0c\0\5\0\1\0\0\0\x3c\0\6\3www\xc0\x0c"
ANSWERED = b"\x12\x34\x81\x80\0\1\0\2" + ASKED[8:] + ALIAS + b"\3www\4test\0\0\1\0\1\0\0\0\x3c\0\4\x7f\0\0\1"


def spoilt(data):
    at, how = random.randrange(len(data)), random.randrange(6)
    noise = bytes(random.getrandbits(8) for _ in range(random.randint(1, 12)))
    middle = (bytes([data[at] ^ 1 << random.randrange(8)]), b"", data[at : at + 1] * 2, noise, b"\0", b"")[
        how
    ]
    return data[:at] + middle + (b"" if how == 5 else data[at + 1 :])


def exchange(responder, heard, now_ms, reply):
    """With the heap locked, as in a hard interrupt."""
    board = sys.implementation.name == "micropython" and __import__("micropython")
    characters, count = iter(heard), 0
    if board:
        board.heap_lock()
    try:
        for character in characters:
            responder.hear(character & 0x7F, now_ms)
        responder.rest(now_ms)
        while character := responder.next():
            reply[count] = character
            count += 1
    finally:
        if board:
            board.heap_unlock()
    return bytes(reply[:count])


def sdi12(rounds):
    """What was heard and what was answered. Each round ends with a sound command, and every reply is echoed."""
    random.seed(12)
    responder, reply, dialogue = Responder(ord("0"), b"13someone", 5000), bytearray(90), []
    responder.nothing = groups_of(None, [None] * 5)
    responder.latest = responder.fresh = groups_of(0, [2.5, 1e-4, -1234.567, -1235.678, -1233.456])
    for turn in range(rounds):
        responder.alive_ms, responder.wait_s = turn, turn % 2
        if turn % 3 == 0:
            responder.finished = responder.asked
        command = random.choice(COMMANDS)
        for heard in (spoilt(command), b"\0" + command):
            responder.address = ord("0")
            answer = exchange(responder, b"\0" + heard, turn, reply)
            dialogue.append((heard, answer, exchange(responder, answer, turn, reply)))
    return dialogue


def receipts(rounds):
    """How many connections ended, and the cases in which a packet counted as confirmed without its receipt."""
    from onprobe_edge.service.mqtt.umqtt_connection import Connection

    random.seed(13)
    settings, ended, wrong = {"user": "", "password": "", "keepalive_s": 60}, 0, []
    for turn in range(rounds):
        connection = Connection(settings, "probe", ("status", "gone"))
        connection.waiting.update((1, 2, 300))
        stream = b"\x20\2\0\0\x40\2\0\1\xd0\0\x40\2\1\x2c"
        stream = rest = spoilt(stream) if turn % 4 else stream
        try:
            while rest:
                cut = random.randint(1, 6)
                connection.hear(rest[:cut])
                rest = rest[cut:]
        except OSError:
            ended += 1
        confirmed = {1, 2, 300} - connection.waiting
        unfounded = [each for each in confirmed if b"\x40\2" + bytes(divmod(each, 256)) not in stream]
        if unfounded or (turn % 4 == 0 and not (connection.ready and confirmed == {1, 300})):
            wrong.append(stream)
    return ended, wrong


def names(rounds):
    """The sound reply's address, and how often damage gave an address, nothing, and an OSError."""
    from onprobe_edge.service.mqtt.lookup import answer_in, question

    random.seed(14)
    counts = [0, 0, 0]
    for _ in range(rounds):
        try:
            counts[answer_in(spoilt(ANSWERED), ASKED) is None] += 1
        except OSError:
            counts[2] += 1
    return answer_in(ANSWERED, question("broker.test", 0x1234)), counts
