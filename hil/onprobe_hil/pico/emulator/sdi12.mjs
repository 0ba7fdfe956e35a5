// An SDI-12 wire at the pins of PIO0's first two state machines, bit by bit, and with its echo.
// While those run at 1200 baud, the wire takes the place of a UART that is not in use, and a recorder sends
// what that UART is given: as 7E1, and after a break wherever the standard asks for one.
import { cycleNanos } from "./pio.mjs";
import { BREAK } from "./uart.mjs";

const BIT = 1e9 / 1200, CYCLES_A_BIT = 16;
const BREAK_NANOS = 12e6, ASLEEP_NANOS = 87e6; // the shortest break, and the longest silence without one
const END = "!".charCodeAt(0);
const parity = (byte) => (0x6996 >> ((byte ^ (byte >> 4)) & 15)) & 1;

export class Sdi12Wire {
    constructor(pico) {
        const { chip } = pico;
        Object.assign(this, { pico, chip, words: [], levels: [], recorder: 1, sensor: 1, bits: null });
        [this.receiver, this.sender] = chip.pio[0].machines;
        this.activeAt = -Infinity;
        this.addressed = this.inCommand = this.sending = false;
        this.sendAlarm = chip.clock.createAlarm(() => this.sendLevel());
        this.sampleAlarm = chip.clock.createAlarm(() => this.sample());
        chip.gpio.forEach((pin, n) => pin.addListener((state) => n === this.sender.outBase && this.follow(state)));
        const write = chip.pio[0].writeUint32;
        chip.pio[0].writeUint32 = (offset, value) => {
            write(offset, value);
            if (offset === 0 && this.uart !== null) this.settle();
        };
    }

    /** The number of the UART whose place it takes: that of its pin, unless that one is in use. */
    get uart() {
        const { receiver } = this, own = ((receiver.inBase + 4) >> 3) & 1;
        if (!receiver.enabled || Math.abs((CYCLES_A_BIT * cycleNanos(this.chip, receiver)) / BIT - 1) > 0.02) return null;
        return this.pico.uarts[own].enabled ? 1 - own : own;
    }

    send(words, at = 0) {
        this.words.push(...[...words].map((word) => ({ word, at })));
        if (!this.sending) this.sendLevel();
    }

    sendLevel() {
        const { now } = this.pico;
        if (!this.levels.length && this.ended) this.pico.emit("command", this.uart);
        this.ended &&= this.levels.length > 0;
        this.sending = this.levels.length + this.words.length > 0;
        if (!this.sending) return;
        if (!this.levels.length) {
            if (this.words[0].at > now + 1) return this.sendAlarm.schedule(this.words[0].at - now);
            this.levels = this.levelsOf(this.words.shift().word, now);
        }
        const [level, nanos] = this.levels.shift();
        [this.recorder, this.activeAt] = [level, now + nanos];
        this.settle();
        this.sendAlarm.schedule(nanos);
    }

    /** Pairs of a level and its time. A byte with its top bit set gets the wrong parity. */
    levelsOf(word, now) {
        const wake = [[0, BREAK_NANOS], [1, 10 * BIT]];
        if (word === BREAK) return (this.addressed = this.inCommand = false), wake;
        const owed = now - this.activeAt > ASLEEP_NANOS || (!this.inCommand && this.addressed && word !== this.addressed);
        if (!this.inCommand) this.addressed = word;
        [this.ended, this.inCommand] = [word === END, word !== END];
        const frame = 0x200 | (parity(word) << 8) | ((word & 0x7f) << 1);
        return [...(owed ? wake : []), ...Array.from({ length: 10 }, (_, bit) => [(frame >> bit) & 1, BIT])];
    }

    settle() {
        this.chip.gpio[this.receiver.inBase].setInputValue(Boolean(this.recorder && this.sensor));
    }

    follow(state) {
        if (this.uart === null) return;
        this.sensor = Number(state !== 0);
        this.settle();
        if (this.sensor || this.bits) return;
        this.bits = [];
        this.sampleAlarm.schedule(1.5 * BIT);
    }

    /** As from a UART, a byte comes out at the end of its stop bit; and as a zero if it is damaged. */
    sample() {
        const { bits } = this;
        if (bits.length < 9) {
            bits.push(this.sensor && this.recorder);
            return this.sampleAlarm.schedule(bits.length < 9 ? BIT : BIT / 2);
        }
        const byte = bits.slice(0, 8).reduce((sum, bit, place) => sum | (bit << place), 0);
        [this.bits, this.activeAt] = [null, this.pico.now];
        if (this.uart !== null) this.pico.emit("uart", this.uart, bits[8] && !parity(byte) ? byte & 0x7f : 0);
    }
}
