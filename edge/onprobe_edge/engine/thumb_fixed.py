# mypy: ignore-errors
# ruff: noqa: F821  (the assembler provides the instructions, the registers and the labels)
"""The kernels on fixed and wide vectors, in ARMv6-M. kernels.py says what each does, and gives the same bits.

An instruction that MicroPython's assembler lacks is written as `data`, with its name beside it.
"""

import micropython

# Firmware without the inline assembler would load these functions, and crash in them. Here it raises SyntaxError.
exec("@micropython.asm_thumb\ndef f(): nop()", {})


@micropython.asm_thumb
def fix(r0, r1, r2, r3):
    mov(r12, r3)
    lsl(r2, r2, 2)
    add(r2, r2, r0)  # the end of x
    mov(r3, 0)
    mov(r5, r0)
    label(SEEK)
    data(2, 0xCD10)  # ldmia r5!, {r4}
    lsl(r4, r4, 1)
    cmp(r4, r3)
    bls(SMALLER)
    mov(r3, r4)
    label(SMALLER)
    cmp(r5, r2)
    bne(SEEK)
    lsr(r3, r3, 24)  # the top exponent
    mov(r5, r3)
    sub(r5, 156)
    data(2, 0xC120)  # stmia r1!, {r5}
    mov(r7, 1)
    lsl(r7, r7, 31)
    label(NEXT)
    data(2, 0xC810)  # ldmia r0!, {r4}
    lsl(r5, r4, 1)
    lsr(r5, r5, 24)
    beq(STORE)
    sub(r6, r3, r5)
    lsl(r5, r4, 8)
    orr(r5, r7)
    lsr(r5, r5, 2)
    lsr(r5, r6)
    asr(r4, r4, 31)
    eor(r5, r4)
    sub(r5, r5, r4)
    label(STORE)
    data(2, 0xC120)  # stmia r1!, {r5}
    cmp(r0, r2)
    bne(NEXT)
    mov(r4, r12)
    cmp(r4, r3)
    sbc(r0, r0)
    neg(r0, r0)  # 1 if that borrowed


@micropython.asm_thumb
def products(r0, r1, r2, r3):
    data(2, 0xC810)  # ldmia r0!, {r4}
    ldrh(r6, [r3, 14])
    lsl(r4, r6)
    lsl(r6, r6, 2)
    add(r1, r1, r6)
    ldrh(r5, [r3, 12])
    add(r5, r5, r4)
    sub(r5, 255)
    data(2, 0xC220)  # stmia r2!, {r5}
    mov(r4, 0)
    label(ROW)
    push({r0, r1, r2, r3, r4})  # fixed, this row's weights, its result, shape, the row's number
    ldrh(r5, [r3, 10])
    cmp(r5, 2)
    bne(SLIDE)
    lsl(r4, r4, 1)
    add(r4, r4, r3)
    ldrh(r4, [r4, 16])
    mov(r5, 1)
    label(SLIDE)
    mul(r4, r5)
    lsl(r4, r4, 2)
    add(r0, r0, r4)  # the window
    ldrh(r5, [r3, 2])
    lsl(r4, r5, 2)
    add(r4, r4, r0)
    mov(r12, r4)  # its end
    ldrh(r2, [r3, 8])
    ldrh(r3, [r3, 4])
    mul(r2, r3)  # bytes to the next weight
    sub(r1, r1, r2)
    mov(r6, 0)  # low
    mov(r7, 0)  # high
    cmp(r3, 2)
    bhi(INT32)
    bcc(INT8)

    lsr(r5, r5, 1)  # two terms a turn, so an odd width enters halfway
    bcs(SECOND16)
    label(FIRST16)
    data(2, 0xC810)  # ldmia r0!, {r4}
    data(2, 0x5E8B)  # ldrsh r3, [r1, r2]
    add(r1, r1, r2)
    data(2, 0xB2A5)  # uxth r5, r4
    asr(r4, r4, 16)
    mul(r4, r3)
    mul(r5, r3)
    add(r6, r6, r4)
    asr(r5, r5, 16)
    adc(r6, r5)  # the carry is the last bit shifted out, so this rounds
    label(SECOND16)
    data(2, 0xC810)  # ldmia r0!, {r4}
    data(2, 0x5E8B)  # ldrsh r3, [r1, r2]
    add(r1, r1, r2)
    data(2, 0xB2A5)  # uxth r5, r4
    asr(r4, r4, 16)
    mul(r4, r3)
    mul(r5, r3)
    add(r6, r6, r4)
    asr(r5, r5, 16)
    adc(r6, r5)
    asr(r5, r6, 16)
    add(r7, r7, r5)
    data(2, 0xB2B6)  # uxth r6, r6
    data(2, 0x4560)  # cmp r0, r12
    bne(FIRST16)
    b(STORE)

    label(INT32)
    data(2, 0xC810)  # ldmia r0!, {r4}
    add(r1, r1, r2)
    ldr(r3, [r1, 0])
    asr(r3, r3, 16)
    data(2, 0xB2A5)  # uxth r5, r4
    mul(r5, r3)
    asr(r5, r5, 16)
    adc(r6, r5)
    asr(r4, r4, 16)
    mul(r3, r4)
    add(r6, r6, r3)
    ldrh(r3, [r1, 0])
    mul(r3, r4)
    asr(r3, r3, 16)
    adc(r6, r3)
    asr(r5, r6, 16)
    add(r7, r7, r5)
    data(2, 0xB2B6)  # uxth r6, r6
    data(2, 0x4560)  # cmp r0, r12
    bne(INT32)
    b(STORE)

    label(INT8)  # r6 adds whole terms and wraps; with r7, that still gives the sum of their low halves
    lsr(r5, r5, 1)
    bcs(SECOND8)
    label(FIRST8)
    data(2, 0xC810)  # ldmia r0!, {r4}
    data(2, 0x568B)  # ldrsb r3, [r1, r2]
    add(r1, r1, r2)
    asr(r4, r4, 7)
    mul(r4, r3)
    add(r6, r6, r4)
    asr(r4, r4, 16)
    add(r7, r7, r4)
    label(SECOND8)
    data(2, 0xC810)  # ldmia r0!, {r4}
    data(2, 0x568B)  # ldrsb r3, [r1, r2]
    add(r1, r1, r2)
    asr(r4, r4, 7)
    mul(r4, r3)
    add(r6, r6, r4)
    asr(r4, r4, 16)
    add(r7, r7, r4)
    data(2, 0x4560)  # cmp r0, r12
    bne(FIRST8)
    lsl(r5, r7, 16)
    sub(r6, r6, r5)
    lsr(r5, r6, 16)
    add(r7, r7, r5)
    data(2, 0xB2B6)  # uxth r6, r6

    label(STORE)
    pop({r0, r1, r2, r3, r4})
    str(r7, [r2, 0])
    str(r6, [r2, 4])
    add(r2, 8)
    ldrh(r5, [r3, 6])
    ldrh(r6, [r3, 4])
    mul(r5, r6)
    add(r1, r1, r5)
    add(r4, 1)
    ldrh(r5, [r3, 0])
    cmp(r4, r5)
    bne(ROW)
    mov(r0, 0)


@micropython.asm_thumb
def sums(r0, r1, r2, r3):
    data(2, 0xC810)  # ldmia r0!, {r4}
    data(2, 0xC920)  # ldmia r1!, {r5}
    lsr(r6, r3, 2)
    lsl(r6, r6, 2)
    add(r6, r6, r0)
    mov(r12, r6)  # the end of a
    mov(r7, 2)
    and_(r7, r3)
    lsl(r7, r7, 1)  # bytes to the next b
    lsl(r3, r3, 31)
    asr(r3, r3, 31)
    mov(r6, 1)
    orr(r3, r6)
    mov(lr, r3)  # b's sign
    mov(r3, 0)  # a's shift
    sub(r6, r4, r5)  # b's shift
    bge(CLAMP)
    neg(r3, r6)
    mov(r6, 0)
    mov(r4, r5)
    cmp(r3, 31)
    bls(CLAMP)
    mov(r3, 31)
    label(CLAMP)
    cmp(r6, 31)
    bls(CLAMPED)
    mov(r6, 31)
    label(CLAMPED)
    data(2, 0xC210)  # stmia r2!, {r4}
    label(NEXT)
    ldr(r5, [r1, 0])
    add(r1, r1, r7)
    asr(r5, r6)
    mov(r4, lr)
    mul(r5, r4)
    data(2, 0xC810)  # ldmia r0!, {r4}
    asr(r4, r3)
    add(r5, r5, r4)
    asr(r4, r5, 16)
    data(2, 0xB2AD)  # uxth r5, r5
    data(2, 0xC230)  # stmia r2!, {r4, r5}
    data(2, 0x4560)  # cmp r0, r12
    bne(NEXT)
    mov(r0, 0)


@micropython.asm_thumb
def align(r0, r1, r2, r3):
    data(2, 0xC810)  # ldmia r0!, {r4}
    mov(lr, r4)  # the exponent
    lsl(r2, r2, 3)
    add(r2, r2, r0)
    mov(r12, r2)  # the end of wide
    mov(r3, r0)
    mov(r6, 0)  # the bits of all highs
    mov(r7, 0)  # and of all lows
    label(SEEK)
    data(2, 0xCB30)  # ldmia r3!, {r4, r5}
    asr(r2, r4, 31)
    eor(r4, r2)
    eor(r5, r2)
    orr(r6, r4)
    orr(r7, r5)
    data(2, 0x4563)  # cmp r3, r12
    bne(SEEK)
    mov(r2, 14)  # less the shift
    cmp(r6, 0)
    bne(COUNT)
    mov(r2, 30)
    data(2, 0xB2BE)  # uxth r6, r7
    label(COUNT)
    cmp(r6, 0)
    beq(COUNTED)
    lsr(r6, r6, 1)
    sub(r2, 1)
    b(COUNT)
    label(COUNTED)
    mov(r4, lr)
    sub(r4, r4, r2)
    data(2, 0xC110)  # stmia r1!, {r4}
    neg(r3, r2)  # down
    bpl(DOWN)
    mov(r3, 0)
    label(DOWN)
    add(r2, r2, r3)  # up
    mov(r6, 16)
    sub(r6, r6, r3)
    label(NEXT)
    data(2, 0xC830)  # ldmia r0!, {r4, r5}
    lsl(r4, r6)
    lsr(r5, r3)
    add(r4, r4, r5)
    lsl(r4, r2)
    data(2, 0xC110)  # stmia r1!, {r4}
    data(2, 0x4560)  # cmp r0, r12
    bne(NEXT)
    mov(r0, 0)
