// The one buffer that rp2040js and the translated code share. It outlives a reset of the chip.

export const FLASH = 0x10000000, FLASH_BYTES = 2 << 20, RAM = 0x20000000, RAM_BYTES = 264 << 10;
// Places in the buffer. RAM comes first.
export const FLASH_AT = RAM_BYTES;
const CODE_BYTES = FLASH_AT + FLASH_BYTES;
export const STATE_AT = CODE_BYTES; // the words that are named below
export const CACHE_AT = STATE_AT + 128; // the flash cache: 1,024 sets of two lines, the later used first
export const MARKS_AT = CACHE_AT + 8192; // a byte for each word of RAM, set if it has been translated
export const ENTRIES_AT = MARKS_AT + RAM_BYTES / 4; // for each halfword, the translation that starts there

// After the 16 registers: N and Z are those of the word NZ, and V is the sign of its word.
export const SP = 13, LR = 14, PC = 15, NZ = 16, C = 17, V = 18;
// REGISTER holds a word on its way from or to a peripheral, and MASKED is PRIMASK.
export const CYCLES_LEFT = 19, REGISTER = 20, MASKED = 21, PENDING = 22, EVENT = 23;

export const memory = new WebAssembly.Memory({ initial: Math.ceil((ENTRIES_AT + CODE_BYTES) / 65536) });
export const bytes = new Uint8Array(memory.buffer, 0, CODE_BYTES);
export const halves = new Uint16Array(memory.buffer, 0, CODE_BYTES / 2);
export const r = new Int32Array(memory.buffer, STATE_AT, 32);
export const cache = new Int32Array(memory.buffer, CACHE_AT, 2048);
export const marks = new Uint8Array(memory.buffer, MARKS_AT, RAM_BYTES / 4);
export const entries = new Uint16Array(memory.buffer, ENTRIES_AT, CODE_BYTES / 2);

export const inRam = (address) => (address - RAM) >>> 0 < RAM_BYTES;
export const inFlash = (address) => (address - FLASH) >>> 0 < FLASH_BYTES;
export const placeOf = (address) => (address >= RAM ? address - RAM : address - FLASH + FLASH_AT);
