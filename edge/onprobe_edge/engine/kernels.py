# mypy: disable-error-code="name-defined, no-any-return"
# ruff: noqa: F821  (the viper compiler provides ptr8, ptr16 and ptr32)
"""Float32 arithmetic in machine integers, because every float that Python touches is an allocation.

A kernel leaves each result loose: a magnitude below 2**30 in `dst`, and in `tags` twice its exponent
plus its sign, the value being magnitude * 2**(exponent - TAG_BIAS). `pack` then rounds these to float32.
Numbers below 2**-126 count as zero. A kernel that meets infinity or NaN returns 1, which is NOT_FINITE.

No intermediate passes 31 bits and a sign, and no load depends on how a port extends it, so 32-bit and
64-bit machines give the same bits. Constants stay below 2**30, which is a small integer everywhere.
"""

import micropython

TAG_BIAS = 512


@micropython.viper
def pack(dst: ptr32, tags: ptr16, count: int) -> int:
    for i in range(count):
        magnitude = dst[i]
        if magnitude:
            tag = tags[i]
            exponent = (tag >> 1) - 357  # TAG_BIAS - 127 - 29, and the leading one carries into it
            while magnitude < 0x1000000:
                magnitude <<= 6
                exponent -= 6
            while magnitude < 0x20000000:
                magnitude <<= 1
                exponent -= 1
            if exponent > 252:
                return 1
            dst[i] = 0 if exponent < 0 else ((exponent << 23) + ((magnitude + 32) >> 6)) | ((tag & 1) << 31)
    return 0


@micropython.viper
def fix(x: ptr32, fixed: ptr32, count: int) -> int:
    """Put x on one scale: x = (fixed - 2**29) * 2**(result - 155). The result is 255 if x is not finite."""
    top = 0
    i = 0
    while i < count:
        exponent = (x[i] >> 23) & 255
        if exponent > top:
            top = exponent
        i += 1
    i = 0
    while i < count:
        bits = x[i]
        exponent = (bits >> 23) & 255
        magnitude = 0
        if exponent and top - exponent < 29:
            magnitude = (((bits & 0x7FFFFF) | 0x800000) << 5) >> (top - exponent)
        if bits >> 31:
            magnitude = 0 - magnitude
        fixed[i] = magnitude + 0x20000000
        i += 1
    return top


@micropython.viper
def products(fixed: ptr32, weights: ptr16, starts: ptr16, shape: ptr16, dst: ptr32, tags: ptr16, scale: int):  # type: ignore[no-untyped-def]
    """Dot products of rows of weights with windows of `fixed`; with weights of size 0, the sum of squares.

    `shape` is: rows, width, bytes a weight, weights to the next row, weights to the next column, and how far
    the window moves each row (2: as `starts` says). A term is at most 2**30 and is added in two halves of
    15 bits, so 16,384 terms keep both accumulators below 2**30.
    """
    size = shape[2]
    step = shape[4]
    slide = shape[5]
    for row in range(shape[0]):
        i = starts[row] if slide == 2 else row * slide
        end = i + shape[1]
        at = row * shape[3]
        high = 0
        low = 0
        if size == 1:
            narrow = ptr8(weights)
            while i < end:
                term = ((narrow[at] ^ 0x80) - 0x80) * ((fixed[i] >> 6) - 0x800000)
                high += term >> 15
                low += term & 0x7FFF
                at += step
                i += 1
        elif size == 2:
            while i < end:
                weight = (weights[at] ^ 0x8000) - 0x8000
                x = fixed[i]
                term = weight * ((x >> 15) - 0x4000) + ((weight * (x & 0x7FFF) + 0x4000) >> 15)
                high += term >> 15
                low += term & 0x7FFF
                at += step
                i += 1
        else:
            while i < end:
                x = fixed[i] & 0x7FFF
                upper = (fixed[i] >> 15) - 0x4000
                weight = upper
                fraction = x
                if size:
                    weight = (weights[at + at + 1] ^ 0x8000) - 0x8000
                    fraction = weights[at + at] >> 1
                term = weight * upper + ((weight * x + fraction * upper + 0x4000) >> 15)
                high += term >> 15
                low += term & 0x7FFF
                at += step
                i += 1
        high += low >> 15
        low &= 0x7FFF
        tag = scale + scale
        if high < 0:
            high = -1 - high
            low = 0x8000 - low
            tag += 1
        spare = 15
        while high >> (29 - spare):
            spare -= 1
        dst[row] = (high << spare) + (low >> (15 - spare))
        tags[row] = tag + 2 * (15 - spare)


@micropython.viper
def combine(a: ptr32, b: ptr32, dst: ptr32, tags: ptr16, count: int, b_step: int, how: int) -> int:
    """a + b, a - b or a * b, for `how` 0, 1 or 2."""
    for i in range(count):
        x = a[i]
        y = b[i * b_step]
        x_exponent = (x >> 23) & 255
        y_exponent = (y >> 23) & 255
        if x_exponent == 255 or y_exponent == 255:
            return 1
        sign = (x >> 31) & 1
        unlike = (sign ^ (y >> 31) ^ how) & 1
        x = (x & 0x7FFFFF) | 0x800000 if x_exponent else 0
        y = (y & 0x7FFFFF) | 0x800000 if y_exponent else 0
        if how == 2:
            cross = (x >> 12) * (y & 0xFFF) + (x & 0xFFF) * (y >> 12)
            dst[i] = (((x >> 12) * (y >> 12)) << 6) + (cross >> 6) + (((x & 0xFFF) * (y & 0xFFF)) >> 18)
            tags[i] = 2 * (x_exponent + y_exponent + 230) + unlike
            continue
        gap = x_exponent - y_exponent
        if gap < 0:
            gap = 0 - gap
            x_exponent = y_exponent
            sign ^= unlike
            x, y = y, x
        y = (y << 5) >> gap if gap < 29 else 0
        x = (x << 5) - y if unlike else (x << 5) + y
        if x < 0:
            x = 0 - x
            sign ^= 1
        dst[i] = x
        tags[i] = 2 * (x_exponent + 357) + sign
    return 0


@micropython.viper
def within(x: ptr32, limits: ptr32, count: int) -> int:
    """Whether every x lies between the two limits. Floats order as their bits do, apart from the sign."""
    mask = 0x3FFFFFFF
    mask += mask + 1
    low = limits[0]
    high = limits[1]
    if low >> 31:
        low = 0 - (low & mask)
    if high >> 31:
        high = 0 - (high & mask)
    i = 0
    while i < count:
        key = x[i]
        if key >> 31:
            key = 0 - (key & mask)
        if key < low or key > high:
            return 0
        i += 1
    return 1
