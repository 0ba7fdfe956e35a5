// rp2040js runs the processor, one instruction at a time. Code that runs often is translated to WebAssembly,
// which is some twenty times faster. Both count the cycles that the RP2040's flash cache costs.
import {
    bytes, C, cache, CACHE_AT, CYCLES_LEFT, entries, ENTRIES_AT, EVENT, FLASH, FLASH_AT, FLASH_BYTES, halves, inFlash,
    inRam, marks, MASKED, memory, NZ, PC, PENDING, placeOf, r, RAM, RAM_BYTES, REGISTER, STATE_AT, V,
} from "./memory.mjs";
import { LOCALS, NEXT_BLOCK, setState, state, touch, translated } from "./thumb.mjs";
import {
    add, and, below, block, call, callFromTable, equal, get, give, GIVES, goTo, goToOneOf, instantiate, isZero, less,
    load, LOADS, loop, MAPS, notBelow, right, set, store, subtract, TAKES, unequal, walk, when,
} from "./wasm.mjs";

const MISS_CYCLES = 56; // eight bytes over QSPI take 28 clocks, at half the processor's speed
const OFTEN = 200, MOST_INSTRUCTIONS = 100, MOST_TRANSLATIONS = 16000;

const spend = (cycles) => (cycles ? setState(CYCLES_LEFT, subtract(state(CYCLES_LEFT), cycles)) : []);
const isSpent = less(state(CYCLES_LEFT), 1);

// The registers that the firmware uses all the time, and that raise no interrupt, are reached without stopping.
const SIO = 0xd0000000 | 0, DIVIDER = 0x60, LOCKS = 0x100, RAW_TIME = 0x40054024, UART_FLAGS = 0x40034018;
let chip, budget;
const isPlain = (offset) => offset === 0 || (offset - DIVIDER) >>> 0 < 0x20 || (offset - LOCKS) >>> 0 < 0x80;

function readRegister(address) {
    if (isPlain(address - SIO)) r[REGISTER] = chip.sio.readUint32(address - SIO);
    else if (address === UART_FLAGS || address === UART_FLAGS + 0x4000) r[REGISTER] = chip.readUint32(address);
    else if (address === RAW_TIME || address === RAW_TIME + 4) {
        const micros = chip.clock.nanos / 1e3 + ((budget - r[CYCLES_LEFT]) * 1e6) / chip.clkSys;
        r[REGISTER] = address === RAW_TIME ? micros / 2 ** 32 : micros;
    } else return -1;
    r[CYCLES_LEFT] -= address < 0 ? -1 : 2; // SIO is a cycle faster than RAM, and the others are slower
    return STATE_AT + 4 * REGISTER;
}

function writeRegister(address) {
    if (!isPlain(address - SIO)) return 0;
    chip.sio.writeUint32(address - SIO, r[REGISTER] >>> 0);
    r[CYCLES_LEFT]++;
    return 1;
}

const table = new WebAssembly.Table({ element: "anyfunc", initial: MOST_TRANSLATIONS });
const shared = instantiate({ memory, table, readRegister }, [["readRegister", MAPS]], [
    ["touch", TAKES, 2, [
        set(1, and(get(0), 0x1ff8)), set(0, right(get(0), 3)), set(2, load(get(1), CACHE_AT)),
        when(equal(get(2), get(0)), give()),
        when(unequal(load(get(1), CACHE_AT + 4), get(0)), spend(MISS_CYCLES)),
        store(get(1), CACHE_AT, get(0)), store(get(1), CACHE_AT + 4, get(2)),
    ]],
    ["placeOutsideRam", MAPS, 0, [
        when(below(subtract(get(0), FLASH), FLASH_BYTES), call(1, get(0)), give(add(get(0), FLASH_AT - FLASH))),
        when(and(get(0), 3), give(-1)), call(0, get(0)),
    ]],
    // From one translation to the next. Each gives the next address, plus 1 if that is for rp2040js.
    ["dispatch", MAPS, 1, [
        loop("next",
            set(1, subtract(get(0), RAM)),
            when(notBelow(get(1), RAM_BYTES),
                when(notBelow(subtract(get(0), FLASH), FLASH_BYTES), give(get(0))), set(1, add(get(0), FLASH_AT - FLASH))),
            set(1, load(get(1), ENTRIES_AT, LOADS.half)),
            when(isZero(get(1)), give(get(0))),
            set(0, callFromTable(get(1), GIVES)),
            when(and(get(0), 1), give(get(0))), when(isZero(isSpent), goTo("next"))),
        get(0),
    ]],
]);

/** The code that can be reached from `entry` without a call: its function, and the halfwords that it stands for. */
function translate(entry) {
    const found = new Map(), leaders = new Set([entry]), source = new Map();
    for (let pc of leaders) {
        for (; !found.has(pc) && found.size < MOST_INSTRUCTIONS && (inFlash(pc) || inRam(pc)); pc += found.get(pc).size) {
            const at = placeOf(pc) >> 1, leave = [];
            const instruction = translated(halves[at], halves[at + 1], pc, leave);
            found.set(pc, { size: 2, ...instruction, leave });
            source.set(at, halves[at]);
            if (halves[at] >> 11 === 30) source.set(at + 1, halves[at + 1]);
            if (instruction?.target) leaders.add(instruction.target);
            if (!instruction || instruction.jumps || (instruction.target && !instruction.condition)) break;
        }
    }
    const starts = [...leaders].filter((pc) => found.has(pc)).sort((a, b) => a - b);
    const exit = (cycles, pc) => [spend(cycles), set(PC, pc), goTo("exit")];
    const onward = (cycles, from, to) => {
        if (!starts.includes(to)) return exit(cycles, to);
        if (to > from) return [spend(cycles), goTo(to)];
        return [spend(cycles), when(isSpent, exit(0, to)), set(NEXT_BLOCK, starts.indexOf(to)), goTo("blocks")];
    };
    let body = goToOneOf(get(NEXT_BLOCK), starts);
    for (const start of starts) {
        body = [block(start, body)];
        for (let pc = start, spent = 0; ; pc += found.get(pc).size) {
            if (pc > start && (leaders.has(pc) || !found.has(pc))) { body.push(onward(spent, start, pc)); break; }
            const { code, cycles, jumps, target, condition, leave } = found.get(pc);
            leave.push(exit(spent, pc + 1));
            if (inFlash(pc) && (pc === start || pc % 8 === 0)) body.push(touch(pc));
            body.push(code ?? leave);
            spent += cycles;
            if (jumps) body.push(spend(spent), goTo("exit"));
            if (target) body.push(condition ? when(condition, onward(spent + 1, pc, target)) : onward(spent + 1, pc, target));
            if (!code || jumps || (target && !condition)) break;
        }
    }
    const used = new Set(), written = new Set();
    walk(body, (mark) => mark.local <= V && mark.local !== PC && used.add(mark.local) && mark.written && written.add(mark.local));
    const code = [
        [...used].map((word) => set(word, state(word))), set(NEXT_BLOCK, starts.indexOf(entry)),
        block("exit", loop("blocks", body)), [...written].map((word) => setState(word, get(word))), get(PC),
    ];
    const imported = [["touch", TAKES], ["placeOutsideRam", MAPS], ["writeRegister", MAPS]];
    return { source: [...source], run: instantiate({ memory, writeRegister, ...shared }, imported, [["run", GIVES, LOCALS, code]]).run };
}

const visits = new Uint8Array(entries.length);
const known = new Map(); // by address; code in RAM is often the same again after a reset
let count = 0;

/** Have the translation of the code at `pc` run from now on. */
export function accelerate(pc) {
    const earlier = known.get(pc) ?? [];
    let translation = earlier.find(({ source }) => source.every(([at, half]) => halves[at] === half));
    if (!translation) {
        if (count + 1 === MOST_TRANSLATIONS) {
            known.clear();
            entries.fill((count = 0));
        }
        const { source, run } = translate(pc);
        table.set(++count, run);
        known.set(pc, [(translation = { source, index: count }), ...(known.get(pc) ?? [])]);
    }
    if (inRam(pc)) translation.source.forEach(([at]) => (marks[at >> 1] = 1));
    entries[placeOf(pc) >> 1] = translation.index;
    visits[placeOf(pc) >> 1] = 0;
}

/** To be called for a write to RAM, which may replace code. */
export function overwrite(address, size) {
    if (!inRam(address)) return;
    for (let word = (address - RAM) >> 2; 4 * word < address - RAM + size; word++) {
        if (marks[word]) {
            marks.fill(0);
            entries.fill(0, 0, RAM_BYTES / 2);
        }
    }
}

/** Give rp2040js's chip the shared memory. An unaligned access, which it would let pass, calls `fault`. */
export function attach(to, fault) {
    const { core } = (chip = to);
    chip.sram = bytes.subarray(0, RAM_BYTES);
    chip.sramView = new DataView(memory.buffer, 0, RAM_BYTES);
    chip.flash = bytes.subarray(FLASH_AT);
    chip.flashView = new DataView(memory.buffer, FLASH_AT, FLASH_BYTES);
    core.registers = new Uint32Array(memory.buffer, STATE_AT, 16).fill(0);
    cache.fill(0);
    overwrite(RAM, RAM_BYTES);
    for (const size of [1, 2, 4]) {
        const read = chip[`readUint${8 * size}`].bind(chip), write = chip[`writeUint${8 * size}`].bind(chip);
        core[`readUint${8 * size}`] = (address) => {
            address >>>= 0;
            if (address & (size - 1)) return fault(), 0;
            if (inFlash(address)) shared.touch(address);
            return read(address);
        };
        core[`writeUint${8 * size}`] = (address, value) => {
            address >>>= 0;
            if (address & (size - 1)) return fault();
            overwrite(address, size);
            if (!inFlash(address)) write(address, value);
        };
    }
}

export const isPending = (core) => core.pendingInterrupts & core.enabledInterrupts || core.pendingPendSV || core.pendingSystick;

/** Run translated code for about `cycles`. Gives those spent; `interpretNext` says why it stopped. */
export function runTranslated(core, cycles) {
    const pc = r[PC] & ~1, at = placeOf(pc) >> 1;
    interpretNext = true;
    if (!inFlash(pc) && !inRam(pc)) return 0;
    if (!entries[at]) {
        if (++visits[at] < OFTEN) return 0;
        accelerate(pc);
    }
    r[NZ] = core.Z ? 0 : core.N ? -1 : 1; r[C] = core.C ? 1 : 0; r[V] = core.V ? -1 : 0;
    r[MASKED] = core.PM ? 1 : 0; r[PENDING] = isPending(core) ? 1 : 0; r[EVENT] = 0;
    r[CYCLES_LEFT] = budget = cycles;
    const next = shared.dispatch(pc);
    core.N = r[NZ] < 0; core.Z = r[NZ] === 0; core.C = r[C] === 1; core.V = r[V] < 0;
    core.PM = r[MASKED] === 1; core.eventRegistered ||= r[EVENT] === 1;
    r[PC] = next & ~1;
    interpretNext = (next & 1) === 1 || next >>> 0 < FLASH;
    return budget - r[CYCLES_LEFT];
}
export let interpretNext = false;

/** Have rp2040js run one instruction, and give its cycles. */
export function interpret(core) {
    r[CYCLES_LEFT] = 0;
    return core.executeInstruction() - r[CYCLES_LEFT];
}
