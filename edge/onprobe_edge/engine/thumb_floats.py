# mypy: ignore-errors
# ruff: noqa: F821  (the assembler provides the instructions, the registers and the labels)
"""The kernels that move, make or judge floats, in ARMv6-M. See thumb_fixed.py, which is imported first."""

import micropython

from onprobe_shared.flags import UNUSABLE


@micropython.asm_thumb
def gather(r0, r1, r2, r3):
    label(RUN)
    ldrh(r4, [r1, 0])
    ldrh(r5, [r1, 2])
    add(r1, 4)
    lsl(r4, r4, 2)
    add(r4, r4, r0)
    label(NEXT)
    data(2, 0xCC40)  # ldmia r4!, {r6}
    data(2, 0xC240)  # stmia r2!, {r6}
    sub(r5, 1)
    bne(NEXT)
    sub(r3, 1)
    bne(RUN)
    mov(r0, 0)


@micropython.asm_thumb
def pack(r0, r1, r2, r3):
    data(2, 0xC808)  # ldmia r0!, {r3}
    add(r3, 171)
    label(NEXT)
    data(2, 0xC830)  # ldmia r0!, {r4, r5}
    lsl(r5, r5, 16)  # r4 and r5 are now one number of 64 bits
    asr(r7, r4, 31)  # its sign
    eor(r4, r7)
    eor(r5, r7)
    sub(r5, r5, r7)
    sbc(r4, r7)
    mov(r6, r4)
    orr(r6, r5)
    beq(STORE)
    mov(r12, r7)
    mov(r6, r3)  # the exponent
    label(COARSE)
    lsr(r7, r4, 24)
    bne(FINE)
    lsr(r7, r5, 26)
    lsl(r4, r4, 6)
    orr(r4, r7)
    lsl(r5, r5, 6)
    sub(r6, 6)
    b(COARSE)
    label(DOUBLE)
    add(r5, r5, r5)
    adc(r4, r4)
    sub(r6, 1)
    label(FINE)
    lsr(r7, r4, 29)
    beq(DOUBLE)
    cmp(r6, 252)
    bgt(BAD)
    add(r4, 32)
    lsr(r4, r4, 6)
    lsl(r5, r6, 23)
    add(r4, r4, r5)
    mov(r7, r12)
    lsl(r7, r7, 31)
    orr(r4, r7)
    asr(r6, r6, 31)
    bic(r4, r6)  # zero, if the exponent is negative
    label(STORE)
    data(2, 0xC110)  # stmia r1!, {r4}
    sub(r2, 1)
    bne(NEXT)
    mov(r0, 0)
    b(DONE)
    label(BAD)
    mov(r0, 1)
    label(DONE)


@micropython.asm_thumb
def combine(r0, r1, r2, r3):
    label(NEXT)
    data(2, 0xC810)  # ldmia r0!, {r4}
    ldr(r5, [r1, 0])
    mov(r7, 4)
    and_(r7, r3)
    add(r1, r1, r7)
    push({r0, r1, r2, r3})
    mov(r2, r4)  # the sign, in the top bit
    mov(r6, r4)
    eor(r6, r5)  # unlike, in the top bit
    mov(r7, 1)
    lsl(r7, r7, 31)
    lsl(r0, r4, 1)
    lsl(r4, r4, 8)
    orr(r4, r7)
    lsr(r4, r4, 8)  # x
    lsr(r0, r0, 24)  # its exponent
    bne(HAVE_X)
    mov(r4, 0)
    label(HAVE_X)
    lsl(r1, r5, 1)
    lsl(r5, r5, 8)
    orr(r5, r7)
    lsr(r5, r5, 8)  # y
    lsr(r1, r1, 24)  # its exponent
    bne(HAVE_Y)
    mov(r5, 0)
    label(HAVE_Y)
    cmp(r0, 255)
    beq(BAD)
    cmp(r1, 255)
    beq(BAD)
    lsl(r3, r3, 31)  # the carry says * or /, and the sign says - or /
    bcs(SCALE)

    eor(r6, r3)
    sub(r3, r0, r1)
    bge(ORDERED)
    neg(r3, r3)
    mov(r0, r1)
    eor(r2, r6)
    mov(r7, r4)
    mov(r4, r5)
    mov(r5, r7)
    label(ORDERED)
    lsl(r4, r4, 5)
    lsl(r5, r5, 5)
    lsr(r5, r3)
    asr(r6, r6, 31)
    eor(r5, r6)
    sub(r5, r5, r6)
    add(r4, r4, r5)
    bpl(ROUND)
    neg(r4, r4)
    mvn(r2, r2)
    b(ROUND)

    label(SCALE)
    mov(r2, r6)
    mov(r6, r4)
    bmi(DIVIDE)
    add(r0, r0, r1)
    sub(r0, 127)
    mov(r4, 0)
    label(DIGIT)
    lsr(r4, r4, 6)
    mov(r7, 63)
    and_(r7, r5)
    mul(r7, r6)
    add(r4, r4, r7)
    lsr(r5, r5, 6)
    bne(DIGIT)
    b(ROUND)

    label(DIVIDE)
    cmp(r1, 0)
    beq(BAD)
    sub(r0, r0, r1)
    add(r0, 126)
    mov(r4, 0)
    mov(r3, 26)
    label(BIT)
    cmp(r6, r5)
    bcc(TOO_SMALL)
    sub(r6, r6, r5)
    label(TOO_SMALL)
    adc(r4, r4)
    lsl(r6, r6, 1)
    sub(r3, 1)
    bne(BIT)
    lsl(r4, r4, 4)

    label(ROUND)
    cmp(r4, 0)
    beq(STORE)
    add(r0, 1)
    lsl(r4, r4, 1)
    label(DOUBLE)
    sub(r0, 1)
    lsl(r4, r4, 1)
    bpl(DOUBLE)
    cmp(r0, 252)
    bgt(BAD)
    lsl(r7, r0, 23)
    lsr(r4, r4, 8)
    adc(r4, r7)  # the carry rounds
    lsr(r2, r2, 31)
    lsl(r2, r2, 31)
    orr(r4, r2)
    asr(r0, r0, 31)
    bic(r4, r0)  # zero, if the exponent is negative
    label(STORE)
    pop({r0, r1, r2, r3})
    data(2, 0xC210)  # stmia r2!, {r4}
    sub(r3, 8)
    cmp(r3, 8)
    bge(NEXT)
    mov(r0, 0)
    b(DONE)
    label(BAD)
    pop({r0, r1, r2, r3})
    mov(r0, 1)
    label(DONE)


@micropython.asm_thumb
def outside(r0, r1, r2, r3):
    mov(r12, r3)
    data(2, 0xC9E0)  # ldmia r1!, {r5, r6, r7}
    asr(r3, r5, 31)  # a negative float becomes the negative of its size
    lsr(r4, r3, 1)
    eor(r5, r4)
    sub(r5, r5, r3)
    asr(r3, r6, 31)
    lsr(r4, r3, 1)
    eor(r6, r4)
    sub(r6, r6, r3)
    mov(r1, 0)  # what was found
    label(NEXT)
    data(2, 0xC810)  # ldmia r0!, {r4}
    lsl(r3, r4, 1)
    lsr(r3, r3, 1)
    cmp(r3, r7)
    bhi(BAD)
    asr(r4, r4, 31)
    eor(r3, r4)
    sub(r3, r3, r4)
    cmp(r3, r5)
    blt(FOUND)
    cmp(r3, r6)
    ble(INSIDE)
    label(FOUND)
    mov(r1, r12)
    label(INSIDE)
    sub(r2, 1)
    bne(NEXT)
    b(DONE)
    label(BAD)
    mov(r1, 1)
    label(DONE)
    mov(r0, r1)


@micropython.native
def run_calls(calls):
    """As in buffers.py. Native code needs no frame on the heap, and on ARM the runtime has room for it."""
    flags = 0
    for function, a, b, c, d in calls:
        raised = function(a, b, c, d)
        if raised:
            if raised & UNUSABLE:
                return raised
            flags |= raised
    return flags
