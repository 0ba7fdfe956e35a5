# ruff: noqa: F821
# mypy: ignore-errors
"""The programs of the two state machines. rp2's assembler supplies the names that they use."""

CYCLES_A_BIT = 16


def receive():
    """Gives each character with its stop bit, and a word of ones when the wire has then been free for 6.6 ms."""
    label("asleep")
    wait(0, pin, 0)
    wrap_target()
    set(x, 8)[6]
    label("bit")
    nop()[13]
    in_(pins, 1)
    jmp(x_dec, "bit")
    push(noblock)
    irq(0)
    wait(1, pin, 0)  # for a break to end
    mov(osr, invert(null))
    out(x, 6)
    jmp("listen")
    label("free")
    jmp(x_dec, "listen")
    mov(isr, invert(null))
    push(noblock)
    irq(0)
    jmp("asleep")
    label("listen")
    jmp(pin, "free")


def send():
    """Drives the wire from two bits before a reply until no character is left, whatever the processor does."""
    set(pins, 0)
    set(x, 0)
    pull()
    set(pins, 1)[31]
    label("character")
    irq(1)
    set(y, 9)
    label("bit")
    out(pins, 1)[14]
    jmp(y_dec, "bit")
    pull(noblock)  # which gives x, if there is nothing
    mov(y, osr)
    jmp(y_dec, "character")
