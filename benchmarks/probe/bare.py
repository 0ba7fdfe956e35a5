# ruff: noqa: F821  (the assembler provides the instructions, the registers and the labels)
"""The Pico's side of benchmarks/reading.py: the clock, the limit, and a frame parsed in a Python loop."""

import gc
import time
from array import array
from binascii import crc32

import micropython


@micropython.asm_thumb
def dot(r0, r1, r2):
    """r2 terms of 16 bits by 16, with no rounding and no care for overflow."""
    lsl(r2, r2, 1)
    mov(r3, 0)
    label(NEXT)
    sub(r2, 2)
    data(2, 0x5E84)  # ldrsh r4, [r0, r2]
    data(2, 0x5E8D)  # ldrsh r5, [r1, r2]
    mul(r4, r5)
    add(r3, r3, r4)
    cmp(r2, 0)
    bne(NEXT)
    mov(r0, r3)


def dots(lengths):
    """The call that makes one bare dot product of each length."""
    x = bytearray(2 * max(lengths or [1]))

    def call():
        for length in lengths:
            dot(x, x, length)

    return call


def read_and_check(path):
    with open(path, "rb") as file:
        return crc32(file.read())


def parse_in_python(line, count, skipped=0):
    numbers, fields = array("f", bytes(4 * count)), line.split(b",")
    for at in range(count):
        numbers[at] = float(fields[skipped + at])
    return numbers


def milliseconds(call, repeats):
    """The mean, from a heap that was just collected."""
    gc.collect()
    began = time.ticks_us()
    for _ in range(repeats):
        call()
    return time.ticks_diff(time.ticks_us(), began) / repeats / 1000
