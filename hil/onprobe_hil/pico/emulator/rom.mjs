// What the boot ROM does for a program (RP2040 datasheet, 2.8.3), without the ROM: the licence of its
// floating-point code allows it on the chip alone. A jump into the ROM calls one of these functions instead,
// which works on the registers and gives the mean number of cycles that the original takes.
import { bytes, cache, inFlash, inRam, placeOf, r } from "./memory.mjs";
import { overwrite } from "./processor.mjs";

export const ROM_BYTES = 0x4000;
const FUNCTIONS = 0x100, DATA = 0x200, SINGLES = 0x300, DOUBLES = 0x400, ROUTINES = 0x1000;
const VERSION = 3;

// The ROM knows no NaN and no denormals: it takes them for infinity and zero.
function floatKind(Floats, size, least) {
    const number = new Floats(1), bits = new Int32Array(number.buffer), top = size - 1;
    const plain = () => {
        const value = number[0];
        if (value !== value) return bits[top] < 0 ? -Infinity : Infinity;
        return Math.abs(value) < least ? value * 0 : value;
    };
    return {
        size,
        get(at) { bits[0] = r[at]; bits[top] = r[at + top]; return plain(); },
        set(at, value) {
            number[0] = value === value ? value : Infinity;
            number[0] = plain();
            r[at] = bits[0]; r[at + top] = bits[top];
        },
    };
}
const single = floatKind(Float32Array, 1, 2 ** -126), double = floatKind(Float64Array, 2, 2 ** -1022);

// An integer is rounded down, and held within its range.
function integerKind(size, signed) {
    const least = signed ? -(2 ** (32 * size - 1)) : 0, beyond = least + 2 ** (32 * size);
    return {
        size,
        get: (at) => (signed ? r[at + size - 1] : r[at + size - 1] >>> 0) * 2 ** (32 * size - 32) + (size - 1) * (r[at] >>> 0),
        set(at, value) {
            const whole = Math.max(least, Math.floor(value)), over = whole >= beyond;
            r[at] = over ? -1 : whole;
            r[at + size - 1] = over ? (signed ? 0x7fffffff : -1) : Math.floor(whole / 2 ** (32 * size - 32));
        },
    };
}

const orLeast = (value) => (value === value ? value : -Infinity);

// The routines of one precision, in the order of the ROM's table.
function floatTable(kind, other, [add, multiply, divide, root, convert, circle, exponential, logarithm]) {
    const binary = (f, cycles) => () => (kind.set(0, f(kind.get(0), kind.get(kind.size))), cycles);
    const unary = (f, cycles) => () => (kind.set(0, f(kind.get(0))), cycles);
    const conversions = (size, toInteger) => [true, false].flatMap((signed) => [0, 1].map((fixed) => {
        const [from, to] = toInteger ? [kind, integerKind(size, signed)] : [integerKind(size, signed), kind];
        return () => (to.set(0, from.get(0) * 2 ** (fixed * (toInteger ? 1 : -1) * r[from.size])), convert);
    }));
    const sineAndCosine = () => {
        const angle = kind.get(0);
        kind.set(0, Math.sin(angle));
        kind.set(kind.size, Math.cos(angle));
        return circle;
    };
    const compare = () => ((r[0] = Math.sign(kind.get(0) - kind.get(kind.size))), 25);
    return [
        binary((a, b) => a + b, add), binary((a, b) => a - b, add), binary((a, b) => orLeast(a * b), multiply),
        binary((a, b) => orLeast(a / b), divide), compare, compare, unary((a) => orLeast(Math.sqrt(a)), root),
        ...conversions(1, true), ...conversions(1, false),
        unary(Math.cos, circle), sineAndCosine, unary(Math.tan, circle), sineAndCosine,
        unary(Math.exp, exponential), unary((a) => orLeast(Math.log(a)), logarithm),
        compare, binary(Math.atan2, circle), ...conversions(2, false), ...conversions(2, true),
        () => (other.set(0, kind.get(0)), 20),
    ];
}

/** Lay the ROM's tables out in `chip`. Gives the function that runs the routine at an address. */
export function installRom(chip, flash) {
    const copy = () => {
        const [to, from, count] = [r[0], r[1], r[2]];
        overwrite(to, count);
        if (inRam(to) && (inRam(from) || inFlash(from))) bytes.copyWithin(placeOf(to), placeOf(from), placeOf(from) + count);
        else for (let at = 0; at < count; at++) chip.writeUint8(to + at, chip.readUint8(from + at));
        return (to ^ from) & 3 ? 9 + 7 * count : 30 + Math.round(0.84 * count);
    };
    const fill = () => {
        overwrite(r[0], r[2]);
        if (inRam(r[0])) bytes.fill(r[1], placeOf(r[0]), placeOf(r[0]) + r[2]);
        else for (let at = 0; at < r[2]; at++) chip.writeUint8(r[0] + at, r[1]);
        return 35 + (r[2] >> 1);
    };
    const ofWord = (f, cycles) => () => ((r[0] = f(r[0])), cycles);
    const digits = (word) => [...(word >>> 0).toString(2).padStart(32, "0")];
    const nothing = () => 50;
    const named = {
        P3: ofWord((word) => digits(word).filter(Number).length, 20),
        R3: ofWord((word) => parseInt(digits(word).reverse().join(""), 2), 22),
        L3: ofWord(Math.clz32, 12),
        T3: ofWord((word) => (word ? 31 - Math.clz32(word & -word) : 32), 12),
        MS: fill, S4: fill, MC: copy, C4: copy, IF: nothing, EX: nothing, CX: nothing,
        FC: () => (cache.fill(0), 1024),
        RE: () => (flash.erase(r[0], r[1]), 50),
        RP: () => (flash.program(r[0], bytes.slice(placeOf(r[1]), placeOf(r[1]) + r[2])), 50),
    };

    const rom = new Uint16Array(chip.bootrom.buffer), routines = [];
    const addressOf = (routine) => ROUTINES + 2 * (routines.push(routine) - 1) + 1;
    const codeOf = (name) => name.charCodeAt(0) | (name.charCodeAt(1) << 8);
    const lookUp = () => {
        let at = r[0] >> 1;
        while (rom[at] && rom[at] !== r[1]) at += 2;
        r[0] = rom[at] && rom[at + 1];
        return 60;
    };
    rom.set([codeOf("Mu"), 1 | (VERSION << 8), FUNCTIONS, DATA, addressOf(lookUp)], 0x10 >> 1);
    rom.set(Object.entries(named).flatMap(([name, routine]) => [codeOf(name), addressOf(routine)]), FUNCTIONS >> 1);
    rom.set([codeOf("SF"), SINGLES, codeOf("SD"), DOUBLES], DATA >> 1);
    chip.bootrom.set(floatTable(single, double, [72, 56, 70, 63, 45, 590, 520, 790]).map(addressOf), SINGLES >> 2);
    chip.bootrom.set(floatTable(double, single, [92, 155, 183, 169, 70, 1620, 800, 890]).map(addressOf), DOUBLES >> 2);
    return (address) => routines[(address - ROUTINES) >> 1]?.();
}
