// Runs random instructions both on rp2040js and translated. Prints how many it compared, and the differences.
import { pathToFileURL } from "node:url";

const [emulator, library] = process.argv.slice(2).map((folder) => pathToFileURL(folder).href);
const { bytes, PC, r, RAM } = await import(`${emulator}/memory.mjs`);
const { accelerate, attach, interpret, overwrite, runTranslated } = await import(`${emulator}/processor.mjs`);
const chip = new (await import(`${library}/dist/esm/index.js`)).RP2040(), { core } = chip;
chip.logger = { debug() {}, info() {}, warn() {}, error() {} };
attach(chip, () => {});

let seed = 1;
const random = () => (seed = Math.imul(seed ^ (seed >>> 15), 2246822519) + 1) >>> 0;
const CODE = RAM + 0x4000, DATA_BYTES = 0x1000, STOP = 0xde00;
const EDGES = [0, 1, -1, 31, 32, 33, 255, 256, 0x7fffffff, 0x80000000];
const KINDS = [random, () => EDGES[random() % EDGES.length], () => RAM + (random() & 0x3fc), () => random() & 0x7c];
const snapshot = () => ({ registers: [...r.subarray(0, 16)], flags: core.APSR, masked: core.PM, data: bytes.slice(0, DATA_BYTES) });
function restore({ registers, flags, masked, data }) {
    r.set(registers);
    bytes.set(data);
    Object.assign(core, { APSR: flags, PM: masked });
}
const text = ({ data, ...rest }) => JSON.stringify(rest) + Buffer.from(data).toString("hex");

let compared = 0;
const differences = [];
for (let at = 0; at < DATA_BYTES; at++) bytes[at] = random() >>> 8;
for (let round = 0; round < 1500; round++) {
    const op = round % 4 ? random() >>> 16 : 0x4000 | (random() >>> 21), following = op >> 11 === 30 ? 0xf800 | (random() >>> 21) : STOP;
    const isBranch = op >> 12 === 13 || op >> 11 === 28;
    if (isBranch && (op & 255) === 254) continue; // to itself
    overwrite(CODE - 0x1000, 0x2000);
    new Uint16Array(bytes.buffer, CODE - RAM - 0x1000, 0x1000).fill(STOP).set([op, following], 0x800);
    accelerate(CODE);
    for (let trial = 0; trial < 12; trial++) {
        for (let register = 0; register < 15; register++) r[register] = KINDS[random() >>> 30]();
        r.set([RAM + 0x800, r[14], CODE], 13);
        core.APSR = [0, 0x80000000, 0x40000000][random() % 3] | (random() & 0x30000000);
        const before = snapshot();
        const cycles = runTranslated(core, 1), fast = snapshot();
        if (r[PC] === CODE) continue; // it was left to rp2040js
        restore(before);
        const dueCycles = interpret(core) + ((op & 0xf700) === 0xb500); // rp2040js pushes LR and pops PC for free
        r[PC] &= ~1;
        compared++;
        if (text(fast) !== text(snapshot())) differences.push(`${op.toString(16)}: result`);
        else if (cycles !== dueCycles) differences.push(`${op.toString(16)}: ${cycles} cycles, not ${dueCycles}`);
    }
}
console.log(JSON.stringify([compared, [...new Set(differences)]]));
