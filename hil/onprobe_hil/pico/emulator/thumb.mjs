// The common Thumb instructions as WebAssembly, with the cycles of the Cortex-M0+ manual.
import {
    C, CACHE_AT, EVENT, inFlash, inRam, LR, MARKS_AT, MASKED, NZ, PC, PENDING, placeOf, RAM, RAM_BYTES, REGISTER, SP,
    STATE_AT, V,
} from "./memory.mjs";
import {
    add, and, block, call, get, goTo, isZero, left, less, load, LOADS, multiply, notBelow, or, right, rotate, set, signedRight,
    store, STORES, subtract, unequal, when, xor,
} from "./wasm.mjs";

// Locals are numbered as the words of the state, and these follow.
const X = 19, Y = 20, AT = 21;
export const NEXT_BLOCK = 22, LOCALS = 23;
export const TOUCH = 0, PLACE_OUTSIDE_RAM = 1, WRITE_REGISTER = 2; // the functions of processor.mjs
export const state = (word) => load(STATE_AT + 4 * word), setState = (word, x) => store(STATE_AT + 4 * word, 0, x);

/** Look an address up in the flash cache. Most often it is in the line that its set used last. */
export const touch = (address) => when(unequal(load(CACHE_AT + (address & 0x1ff8)), address >> 3), call(TOUCH, address));

export const SEV = 0xbf40;
const not = (x) => xor(x, -1);
const result = (to, x) => [set(NZ, x), to === null ? [] : set(to, get(NZ))];
const sum = (to, x, y, carry) => [
    set(X, x), set(Y, y), result(to, add(add(get(X), get(Y)), carry)),
    set(C, right(or(and(get(X), get(Y)), and(or(get(X), get(Y)), not(get(NZ)))), 31)),
    set(V, and(xor(get(X), get(NZ)), xor(get(Y), get(NZ)))),
];
const plus = (to, x, y) => sum(to, x, y, 0), minus = (to, x, y) => sum(to, x, not(y), 1);
// By 1 to 32 places. The last bit to leave is the carry.
const shifted = (shift, to, x, count) => [
    set(X, shift(x, subtract(count, 1))), set(C, shift === left ? right(get(X), 31) : and(get(X), 1)), result(to, shift(get(X), 1)),
];
const SHIFTS = [left, right, signedRight];
const isSigned = (x) => less(x, 0), differ = xor(get(NZ), get(V));
// When the even conditions fail; the odd ones are their opposites.
const FAILS = [
    get(NZ), isZero(get(C)), isZero(isSigned(get(NZ))), isZero(isSigned(get(V))), or(isZero(get(C)), isZero(get(NZ))),
    isSigned(differ), or(isZero(get(NZ)), isSigned(differ)),
];
// In the order of their encoding with a register offset: the kind, and the logarithm of the size.
const ACCESSES = [
    [STORES.word, 2], [STORES.half, 1], [STORES.byte, 0], [LOADS.signedByte, 0],
    [LOADS.word, 2], [LOADS.half, 1], [LOADS.byte, 0], [LOADS.signedHalf, 1],
];
const isTranslated = (place) => load(right(place, 2), MARKS_AT, LOADS.byte);

/**
 * The instruction `op` at `pc`, or null if it is left to rp2040js. So it is too when `code` runs `leave`, which
 * it does before it changes anything. With `jumps` it sets PC; with `target` it goes there, if `condition` holds.
 */
export function translated(op, following, pc, leave) {
    const d = op & 7, n = (op >> 3) & 7, m = (op >> 6) & 7, high = (op >> 8) & 7, five = (op >> 6) & 31, eight = op & 255;
    const simple = (...code) => ({ code, cycles: 1 });
    const outsideRam = (size) => notBelow(rotate(get(AT), size), RAM_BYTES >> size); // or unaligned
    const access = (index, register, address) => {
        const [kind, size] = ACCESSES[index];
        const written = [setState(REGISTER, get(register)), when(call(WRITE_REGISTER, add(get(AT), RAM)), goTo("done"))];
        const code = index < 3
            ? block("done", when(outsideRam(size), size === 2 ? written : [], leave), when(isTranslated(get(AT)), leave),
                store(get(AT), 0, get(register), kind))
            : [
                when(outsideRam(size), set(AT, call(PLACE_OUTSIDE_RAM, add(get(AT), RAM))),
                    when(and(get(AT), 0x80000000 | ((1 << size) - 1)), leave)),
                set(register, load(get(AT), 0, kind)),
            ];
        return { code: [set(AT, subtract(address, RAM)), code], cycles: 2 };
    };
    const masked = (x) => [when(state(PENDING), leave), setState(MASKED, x)];
    const loads = (op >> 9) & 4;
    const listed = (extra) => [0, 1, 2, 3, 4, 5, 6, 7, extra].filter((each, bit) => each !== null && op & (1 << bit));
    const several = (registers, address, ...code) => ({
        code: [set(AT, subtract(address, RAM)), when(notBelow(rotate(get(AT), 2), (RAM_BYTES >> 2) - registers.length + 1), leave), code],
        cycles: 1 + registers.length,
    });
    const stored = (registers) => registers.map((each, k) => store(get(AT), 4 * k, get(each)));
    const loaded = (registers) => registers.map((each, k) => set(each, load(get(AT), 4 * k)));

    switch (op >> 11) {
        case 0: case 1: case 2:
            return simple(op >> 6 ? shifted(SHIFTS[op >> 11], d, get(n), five || 32) : result(d, get(n)));
        case 3: return simple((op & 0x200 ? minus : plus)(d, get(n), op & 0x400 ? m : get(m)));
        case 4: return simple(result(high, eight));
        case 5: return simple(minus(null, get(high), eight));
        case 6: return simple(plus(high, get(high), eight));
        case 7: return simple(minus(high, get(high), eight));
        case 8: return op & 0x400 ? withAnyRegister(op, pc, leave) : arithmetic(five & 15, d, get(d), get(n), leave);
        case 9: {
            const address = ((pc + 4) & ~3) + 4 * eight;
            if (!inFlash(address) && !inRam(address)) return null;
            return { code: [inFlash(address) ? touch(address) : [], set(high, load(placeOf(address)))], cycles: 2 };
        }
        case 10: case 11: return access((op >> 9) & 7, d, add(get(n), get(m)));
        case 12: case 13: return access(loads, d, add(get(n), 4 * five));
        case 14: case 15: return access(loads | 2, d, add(get(n), five));
        case 16: case 17: return access(loads | 1, d, add(get(n), 2 * five));
        case 18: case 19: return access(loads, high, add(get(SP), 4 * eight));
        case 20: return simple(set(high, ((pc + 4) & ~3) + 4 * eight));
        case 21: return simple(set(high, add(get(SP), 4 * eight)));
        case 22: {
            if (high === 0) return simple(set(SP, (op & 128 ? subtract : add)(get(SP), 4 * (op & 127))));
            const unused = op & 64 ? 24 : 16, registers = listed(LR);
            if (high === 2) return simple(set(d, (op & 128 ? right : signedRight)(left(get(n), unused), unused)));
            if ((op & ~16) === 0xb662) return simple(masked((op >> 4) & 1)); // CPSIE and CPSID
            if (high >> 1 !== 2) return null;
            return several(registers, subtract(get(SP), 4 * registers.length), stored(registers), set(SP, add(get(AT), RAM)));
        }
        case 23: {
            if (op === SEV) return simple(setState(EVENT, 1));
            if (high >> 1 !== 2) return null;
            const registers = listed(PC), size = 4 * registers.length, jumps = high === 5;
            const fromException = jumps ? when(isSigned(load(get(AT), size - 4)), leave) : [];
            const { code, cycles } = several(registers, get(SP), fromException, loaded(registers), set(SP, add(get(SP), size)));
            return jumps ? { code: [code, set(PC, and(get(PC), -2))], cycles: cycles + 2, jumps } : { code, cycles };
        }
        case 24: case 25: {
            const registers = listed(null), onward = set(high, add(get(AT), RAM + 4 * registers.length));
            if (loads) return several(registers, get(high), onward, loaded(registers));
            if (registers.includes(high)) return null;
            const guards = registers.map((_, k) => when(isTranslated(add(get(AT), 4 * k)), leave));
            return several(registers, get(high), guards, stored(registers), onward);
        }
        case 26: case 27: {
            const fails = FAILS[(op >> 9) & 7], target = pc + 4 + ((op << 24) >> 23);
            return fails ? { code: [], cycles: 1, target, condition: high & 1 ? fails : isZero(fails) } : null;
        }
        case 28: return { code: [], cycles: 1, target: pc + 4 + ((op << 21) >> 20) };
        case 30: { // MSR and MRS of PRIMASK, DMB, and BL as far as 4 MB
            const wide = (code) => ({ code, cycles: 3, size: 4 });
            if (op >> 3 === 0x1e70 && following === 0x8810) return wide(masked(and(get(d), 1)));
            if (op === 0xf3ef && (following & 0xf8ff) === 0x8010) return wide(set((following >> 8) & 7, state(MASKED)));
            if (op === 0xf3bf && following === 0x8f5f) return wide([]);
            const target = pc + 4 + ((op << 21) >> 9) + 2 * (following & 0x7ff);
            return following >> 11 === 31 ? { code: [set(LR, pc + 5), set(PC, target)], cycles: 3, jumps: true } : null;
        }
        default: return null;
    }
}

function arithmetic(kind, d, x, y, leave) {
    const byRegister = (shift) => [
        set(Y, and(y, 255)), when(notBelow(get(Y), 33), leave), set(NZ, x), when(get(Y), shifted(shift, d, x, get(Y))),
    ];
    const code = [
        () => result(d, and(x, y)), () => result(d, xor(x, y)), ...SHIFTS.map((shift) => () => byRegister(shift)),
        () => sum(d, x, y, get(C)), () => sum(d, x, not(y), get(C)), null, () => result(null, and(x, y)),
        () => minus(d, 0, y), () => minus(null, x, y), () => plus(null, x, y), () => result(d, or(x, y)),
        () => result(d, multiply(x, y)), () => result(d, and(x, not(y))), () => result(d, not(y)),
    ][kind]?.();
    return code ? { code, cycles: 1 } : null;
}

/** ADD, CMP, MOV and BX. */
function withAnyRegister(op, pc, leave) {
    const kind = (op >> 8) & 3, to = (op & 7) | ((op >> 4) & 8), from = (op >> 3) & 15;
    const [x, y] = [to, from].map((register) => (register === PC ? pc + 4 : get(register)));
    if (kind === 1) return { code: minus(null, x, y), cycles: 1 };
    const value = kind ? y : add(x, y);
    if (kind < 3 && to !== PC) return { code: set(to, to === SP ? and(value, -4) : value), cycles: 1 };
    if (kind === 3 && op & 7) return null;
    const link = kind === 3 && op & 128 ? set(LR, pc + 3) : [];
    return { code: [when(isSigned(value), leave), set(PC, and(value, -2)), link], cycles: 2, jumps: true };
}
