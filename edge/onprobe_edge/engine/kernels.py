# mypy: disable-error-code="name-defined, no-any-return"
# ruff: noqa: F821  (the viper compiler provides ptr8, ptr16 and ptr32)
"""Arithmetic in machine integers, because every float that Python touches is an allocation.

These viper functions are the reference. The thumb_* modules give the same bits on ARM, several times faster,
and an inline Thumb function takes at most four arguments. All take four, so a step is a call and nothing else.

A vector has one of three forms. The last two begin with a word `e`, and stand for their numbers times 2**e.

    floats   float32. Numbers below 2**-126 count as zero.
    fixed    one word each, from -2**30 to below 2**30
    wide     two words each, `high` and `low`, for high * 2**16 + low with `low` from 0 to 65535

A function that meets infinity or NaN, or would make one, returns 1, which is NOT_FINITE.
No intermediate passes 31 bits and a sign, and no load depends on how a port extends it, so 32-bit and
64-bit machines give the same bits. Constants stay below 2**30, which is a small integer everywhere.
"""

import micropython


@micropython.viper
def gather(x: ptr32, runs: ptr16, dst: ptr32, count: int):  # type: ignore[no-untyped-def]
    """Set `count` runs of x end to end. Each has a start and a length."""
    at = 0
    run = 0
    while run < count + count:
        i = runs[run]
        while i < runs[run] + runs[run + 1]:
            dst[at] = x[i]
            at += 1
            i += 1
        run += 2


@micropython.viper
def fix(x: ptr32, fixed: ptr32, count: int, most: int) -> int:
    """Floats to fixed. One whose exponent field is over `most` counts as not finite."""
    top = 0
    i = 0
    while i < count:
        exponent = (x[i] >> 23) & 255
        if exponent > top:
            top = exponent
        i += 1
    while i:
        i -= 1
        bits = x[i]
        exponent = (bits >> 23) & 255
        size = 0
        if exponent and top - exponent < 30:
            size = (((bits & 0x7FFFFF) | 0x800000) << 6) >> (top - exponent)
        fixed[i + 1] = 0 - size if bits >> 31 else size
    fixed[0] = top - 156
    return int(top > most)


@micropython.viper
def products(fixed: ptr16, weights: ptr16, wide: ptr32, shape: ptr16):  # type: ignore[no-untyped-def]
    """Dot products of rows of weights with windows of `fixed`, less 7, 16 or 32 low bits by the weights' size.

    `shape` is: rows; width; bytes a weight; weights to the next row; weights to the next column; how far the
    window moves each row; 255 plus what to add to the exponent; and 1 if the weights are `fixed` itself. If the
    window moves by 2, the start of each one follows instead. A term is at most 2**30 and is added in two halves,
    so 16,384 terms keep both accumulators below 2**30.
    """
    wide[0] = (ptr32(fixed)[0] << shape[7]) + shape[6] - 255
    size = shape[2]
    step = shape[4]
    for row in range(shape[0]):
        i = 2 + 2 * (shape[8 + row] if shape[5] == 2 else row * shape[5])
        end = i + 2 * shape[1]
        at = row * shape[3] + shape[7]
        high = 0
        low = 0
        while i < end:
            upper = (fixed[i + 1] ^ 0x8000) - 0x8000
            if size == 1:
                term = ((ptr8(weights)[at] ^ 0x80) - 0x80) * ((upper << 9) + (fixed[i] >> 7))
            else:
                if size == 2:
                    weight = weights[at]
                    term = 0
                else:
                    weight = weights[at + at + 1]
                    term = (weights[at + at] * upper + 0x8000) >> 16
                weight = (weight ^ 0x8000) - 0x8000
                term += weight * upper + ((weight * fixed[i] + 0x8000) >> 16)
            high += term >> 16
            low += term & 0xFFFF
            at += step
            i += 2
        wide[2 * row + 1] = high + (low >> 16)
        wide[2 * row + 2] = low & 0xFFFF


@micropython.viper
def sums(a: ptr16, b: ptr16, wide: ptr32, job: int):  # type: ignore[no-untyped-def]
    """Fixed a + b or a - b. From the lowest bit of `job`: minus, b is a vector, the count."""
    gap = (((ptr32(a)[0] - ptr32(b)[0]) & 0xFFFFFF) ^ 0x800000) - 0x800000
    wide[0] = ptr32(b)[0] if gap < 0 else ptr32(a)[0]
    gap = 31 if gap > 31 else -31 if gap < -31 else gap
    i = (job >> 2) * 2
    while i:
        at = i if job & 2 else 2
        x = (((a[i + 1] ^ 0x8000) - 0x8000) << 16) + a[i]
        y = (((b[at + 1] ^ 0x8000) - 0x8000) << 16) + b[at]
        if gap < 0:
            x >>= 0 - gap
        else:
            y >>= gap
        x = x - y if job & 1 else x + y
        wide[i - 1] = x >> 16
        wide[i] = x & 0xFFFF
        i -= 2


@micropython.viper
def align(wide: ptr32, fixed: ptr32, count: int, _: int):  # type: ignore[no-untyped-def]
    """Wide to fixed, with the largest number as large as it may be."""
    highs = 0
    lows = 0
    i = count + count
    while i:
        sign = 0 - ((wide[i - 1] >> 31) & 1)
        highs |= (wide[i - 1] ^ sign) & 0x3FFFFFFF
        lows |= (wide[i] ^ sign) & 0xFFFF
        i -= 2
    shift = -30
    if highs:
        shift = -14
        lows = highs
    while lows:
        lows >>= 1
        shift += 1
    fixed[0] = wide[0] + shift
    down = shift if shift > 0 else 0
    while count:
        i = count + count
        high = ((wide[i - 1] + 0x20000000) & 0x3FFFFFFF) - 0x20000000
        fixed[count] = ((high << (16 - down)) + (wide[i] >> down)) << (down - shift)
        count -= 1


@micropython.viper
def pack(wide: ptr32, dst: ptr32, count: int, _: int) -> int:
    """Wide to floats."""
    scale = ((wide[0] & 0xFFFFFF) ^ 0x800000) - 0x800000
    for i in range(count):
        high = ((wide[i + i + 1] + 0x20000000) & 0x3FFFFFFF) - 0x20000000
        low = wide[i + i + 2]
        sign = int(high < 0)
        if sign:
            high = ((0 - low) >> 16) - high
            low = (0 - low) & 0xFFFF
        exponent = scale + 171 if high | low else -1  # 16 + 29 + 127, and the leading one carries into it
        while exponent >= 0 and high < 0x20000000:
            shift = 6 if high < 0x1000000 else 1
            high = (high << shift) + (low >> (16 - shift))
            low = (low << shift) & 0xFFFF
            exponent -= shift
        if exponent > 252:
            return 1
        dst[i] = 0 if exponent < 0 else ((exponent << 23) + ((high + 32) >> 6)) | (sign << 31)
    return 0


@micropython.viper
def combine(a: ptr32, b: ptr32, dst: ptr32, job: int) -> int:
    """Floats a + b, a - b, a * b or a / b.

    From the lowest bit of `job`: which of the four (2 bits), b is a vector (1), the count.
    """
    for i in range(job >> 3):
        x = a[i]
        y = b[i if job & 4 else 0]
        exponent = (x >> 23) & 255
        other = (y >> 23) & 255
        if exponent == 255 or other == 255 or (job & 3 == 3 and not other):
            return 1
        sign = (x >> 31) & 1
        unlike = (sign ^ (y >> 31)) & 1
        x = (x & 0x7FFFFF) | 0x800000 if exponent else 0
        y = (y & 0x7FFFFF) | 0x800000 if other else 0
        size = 0
        if job & 3 == 3:
            sign = unlike
            exponent += 126 - other
            bit = 0x20000000
            while bit > 8:
                if x >= y:
                    x -= y
                    size += bit
                x <<= 1
                bit >>= 1
        elif job & 2:
            sign = unlike
            exponent += other - 127
            while y:
                size = (size >> 6) + x * (y & 63)
                y >>= 6
        else:
            unlike ^= job & 1
            gap = exponent - other
            if gap < 0:
                gap = 0 - gap
                exponent = other
                sign ^= unlike
                x, y = y, x
            y = (y << 5) >> gap if gap < 29 else 0
            size = (x << 5) - y if unlike else (x << 5) + y
            if size < 0:
                size = 0 - size
                sign ^= 1
        if size:
            while size < 0x20000000:
                size <<= 1
                exponent -= 1
            if exponent > 252:
                return 1
            size = 0 if exponent < 0 else ((exponent << 23) + ((size + 32) >> 6)) | (sign << 31)
        dst[i] = size
    return 0


@micropython.viper
def outside(x: ptr32, limits: ptr32, count: int, flag: int) -> int:
    """`flag` if a float is outside the first two limits, but NOT_FINITE if one is larger in size than the third.

    Floats order as their bits do, apart from the sign.
    """
    mask = 0x3FFFFFFF
    mask += mask + 1
    low = 0 - (limits[0] & mask) if limits[0] >> 31 else limits[0]
    high = 0 - (limits[1] & mask) if limits[1] >> 31 else limits[1]
    found = 0
    while count:
        count -= 1
        key = x[count] & mask
        if key > limits[2]:
            return 1
        if x[count] >> 31:
            key = 0 - key
        if key < low or key > high:
            found = flag
    return found
