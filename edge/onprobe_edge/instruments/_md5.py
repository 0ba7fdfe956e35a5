"""MD5 (RFC 1321), for firmware whose hashlib lacks it."""

from binascii import unhexlify
from struct import pack, unpack, unpack_from

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# 2**32 * |sin(step + 1)|, which a board's float32 cannot compute.
SINES = unhexlify(
    "d76aa478e8c7b756242070dbc1bdceeef57c0faf4787c62aa8304613fd469501"
    "698098d88b44f7afffff5bb1895cd7be6b901122fd987193a679438e49b40821"
    "f61e2562c040b340265e5a51e9b6c7aad62f105d02441453d8a1e681e7d3fbc8"
    "21e1cde6c33707d6f4d50d87455a14eda9e3e905fcefa3f8676f02d98d2a4c8a"
    "fffa39428771f6816d9d6122fde5380ca4beea444bdecfa9f6bb4b60bebfbc70"
    "289b7ec6eaa127fad4ef308504881d05d9d4d039e6db99e51fa27cf8c4ac5665"
    "f4292244432aff97ab9423a7fc93a039655b59c38f0ccc92ffeff47d85845dd1"
    "6fa87e4ffe2ce6e0a30143144e0811a1f7537e82bd3af2352ad7d2bbeb86d391"
)
SHIFTS = bytes((7, 12, 17, 22, 5, 9, 14, 20, 4, 11, 16, 23, 6, 10, 15, 21))
WORD = 0xFFFFFFFF


def digest(data: "Any") -> bytes:
    whole = len(data) & ~63
    ending = bytes(data[whole:]) + b"\x80" + bytes((55 - len(data)) % 64) + pack("<II", 8 * len(data), 0)
    state, sines = [0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476], unpack(">64I", SINES)
    for source, size in ((data, whole), (ending, len(ending))):
        for at in range(0, size, 64):
            words = unpack_from("<16I", source, at)
            a, b, c, d = state
            for step in range(64):
                if step < 16:
                    mixed, word = d ^ (b & (c ^ d)), step
                elif step < 32:
                    mixed, word = c ^ (d & (b ^ c)), 5 * step + 1
                elif step < 48:
                    mixed, word = b ^ c ^ d, 3 * step + 5
                else:
                    mixed, word = c ^ (b | (d ^ WORD)), 7 * step
                total = (a + mixed + sines[step] + words[word & 15]) & WORD
                shift = SHIFTS[step >> 4 << 2 | step & 3]
                a, b, c, d = d, (b + (total << shift | total >> 32 - shift)) & WORD, b, c
            state = [(old + new) & WORD for old, new in zip(state, (a, b, c, d))]
    return pack("<4I", *state)
