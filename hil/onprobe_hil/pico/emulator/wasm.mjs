// Just enough to write WebAssembly on 32-bit integers. Code is nested arrays of bytes and of marks.

function signed(n) {
    const low = n & 127, rest = n >> 7;
    return rest === (low & 64 ? -1 : 0) ? [low] : [low | 128, ...signed(rest)];
}
const unsigned = (n) => (n < 128 ? [n] : [(n & 127) | 128, ...unsigned(n >>> 7)]);

// Wherever a value is due, a number stands for that constant.
const value = (x) => (typeof x === "number" ? [0x41, signed(x | 0)] : x);
const operation = (code) => (...operands) => [operands.map(value), code];
export const [isZero, equal, unequal, less, below] = [0x45, 0x46, 0x47, 0x48, 0x49].map(operation);
export const [notBelow, add, subtract, multiply] = [0x4f, 0x6a, 0x6b, 0x6c].map(operation);
export const [and, or, xor, left, signedRight, right, , rotate] = [0x71, 0x72, 0x73, 0x74, 0x75, 0x76, 0, 0x78].map(operation);
export const give = operation(0x0f);

export const get = (local) => [{ local }, 0x20, local];
export const set = (local, x) => [value(x), { local, written: true }, 0x21, local];
export const LOADS = { word: 0x28, signedByte: 0x2c, byte: 0x2d, signedHalf: 0x2e, half: 0x2f };
export const STORES = { word: 0x36, byte: 0x3a, half: 0x3b };
export const load = (address, offset = 0, kind = LOADS.word) => [value(address), kind, 0, unsigned(offset)];
export const store = (address, offset, x, kind = STORES.word) => [value(address), value(x), kind, 0, unsigned(offset)];
export const call = (index, ...operands) => [operands.map(value), 0x10, index];
export const callFromTable = (index, type) => [index, 0x11, type, 0];

const nested = (code, label, body) => [code, 0x40, { opens: label }, body, { closes: true }, 0x0b];
export const when = (condition, ...body) => [condition, nested(0x04, "", body)];
export const block = (label, ...body) => nested(0x02, label, body);
export const loop = (label, ...body) => nested(0x03, label, body);
export const goTo = (label) => [0x0c, { label }];
export const goToOneOf = (index, labels) => [index, 0x0e, unsigned(labels.length - 1), labels.map((label) => ({ label }))];

/** Call `visit` with each byte and mark. */
export function walk(code, visit) {
    for (const part of code) Array.isArray(part) ? walk(part, visit) : visit(part);
}

function assembled(code) {
    const bytes = [], labels = [];
    walk(code, (part) => {
        if (typeof part === "number") bytes.push(part);
        else if (part.closes) labels.pop();
        else if (part.opens !== undefined) labels.push(part.opens);
        else if (part.label !== undefined) bytes.push(...unsigned(labels.length - 1 - labels.lastIndexOf(part.label)));
    });
    return bytes;
}

const list = (items) => [unsigned(items.length), items];
const sized = (code) => list(assembled(code));
const name = (text) => list([...Buffer.from(text)]);
const I32 = 0x7f;
// The types of function: () to a number, a number to a number, and a number to nothing.
export const GIVES = 0, MAPS = 1, TAKES = 2;
const TYPES = [[0x60, 0, 1, I32], [0x60, 1, I32, 1, I32], [0x60, 1, I32, 0]];

/** The exported `functions`, each [name, type, locals, code]. `imported` are [name, type], and come first. */
export function instantiate(imports, imported, functions) {
    const wanted = imported.map(([called, type]) => [name("m"), name(called), 0, type]);
    wanted.push([name("m"), name("memory"), 2, 0, 1]);
    if (imports.table) wanted.push([name("m"), name("table"), 1, 0x70, 0, 1]);
    const bytes = assembled([
        [0, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
        [1, sized(list(TYPES))],
        [2, sized(list(wanted))],
        [3, sized(list(functions.map(([, type]) => type)))],
        [7, sized(list(functions.map(([called], n) => [name(called), 0, imported.length + n])))],
        [10, sized(list(functions.map(([, , locals, code]) => sized([1, locals, I32, code, 0x0b]))))],
    ]);
    return new WebAssembly.Instance(new WebAssembly.Module(Uint8Array.from(bytes)), { m: imports }).exports;
}
