// A PL011 with its timing: FIFOs of 32 bytes, overruns, and interrupts by level and by timeout.

const DATA = 0x00, STATUS = 0x04, FLAGS = 0x18, WHOLE = 0x24, FRACTION = 0x28, LINE = 0x2c, CONTROL = 0x30;
const LEVELS = 0x34, MASK = 0x38, RAW = 0x3c, MASKED = 0x40, CLEAR = 0x44;
const RECEIVED = 1 << 4, SENT = 1 << 5, TIMED_OUT = 1 << 6, BROKEN = 1 << 9, OVERRUN = 1 << 10;
const FIFO = 32, TRIGGERS = [4, 8, 16, 24, 28];
export const BREAK = 1 << 10; // in a received word

/** `Peripheral` is rp2040js's base class. `sent(byte)` is called as each stop bit ends. */
export const timedUart = (Peripheral) => class extends Peripheral {
    constructor(chip, irq, sent) {
        super(chip, "UART");
        this.irq = irq;
        this.registers = { [WHOLE]: 0, [FRACTION]: 0, [LINE]: 0, [CONTROL]: 0x300, [LEVELS]: 0x12, [MASK]: 0, [STATUS]: 0 };
        this.incoming = [];
        this.outgoing = []; // the first is in the shift register
        this.raw = 0;
        this.idle = chip.clock.createAlarm(() => this.raise(this.incoming.length ? TIMED_OUT : 0));
        this.shifted = chip.clock.createAlarm(() => {
            sent(this.outgoing.shift());
            if (this.outgoing.length) this.shifted.schedule(this.byteNanos);
            if (this.outgoing.length - 1 === TRIGGERS[this.registers[LEVELS] & 7]) this.raise(SENT);
        });
    }

    get enabled() { return (this.registers[CONTROL] & 1) === 1 && this.registers[WHOLE] > 0; }
    get baud() { return this.rp2040.clkPeri / (16 * this.registers[WHOLE] + this.registers[FRACTION] / 4); }
    get dataBits() { return 5 + ((this.registers[LINE] >> 5) & 3); }
    get bits() { return 2 + this.dataBits + ((this.registers[LINE] >> 1) & 1) + ((this.registers[LINE] >> 3) & 1); }
    get byteNanos() { return (1e9 * this.bits) / this.baud; }
    get trigger() { return TRIGGERS[(this.registers[LEVELS] >> 3) & 7]; }

    /** Gives false if the FIFO had no room. */
    receive(word) {
        if (this.incoming.length === FIFO) {
            this.registers[STATUS] |= 8;
            this.raise(OVERRUN);
            return false;
        }
        this.incoming.push(word & (BREAK | ((1 << this.dataBits) - 1)));
        this.idle.schedule(32e9 / this.baud);
        this.raise((this.incoming.length >= this.trigger ? RECEIVED : 0) | (word & BREAK ? BROKEN : 0));
        return true;
    }

    raise(bits, cleared = 0) {
        this.raw = (this.raw | bits) & ~cleared;
        this.rp2040.setInterrupt(this.irq, (this.raw & this.registers[MASK]) !== 0);
    }

    readUint32(offset) {
        const { incoming, outgoing } = this;
        if (offset === DATA) {
            const word = incoming.shift() ?? 0;
            this.raise(0, (incoming.length < this.trigger ? RECEIVED : 0) | (incoming.length ? 0 : TIMED_OUT));
            return word;
        }
        if (offset === FLAGS) {
            return (outgoing.length ? 8 : 0) | (incoming.length ? 0 : 16) | (outgoing.length > FIFO ? 32 : 0) |
                (incoming.length === FIFO ? 64 : 0) | (outgoing.length > 1 ? 0 : 128);
        }
        return offset === RAW ? this.raw : offset === MASKED ? this.raw & this.registers[MASK] : (this.registers[offset] ?? 0);
    }

    writeUint32(offset, value) {
        if (offset === DATA) {
            if (!this.enabled || this.outgoing.length > FIFO) return;
            if (this.outgoing.push(value & ((1 << this.dataBits) - 1)) === 1) this.shifted.schedule(this.byteNanos);
            if (this.outgoing.length - 1 > TRIGGERS[this.registers[LEVELS] & 7]) this.raise(0, SENT);
        } else if (offset === CLEAR) {
            this.raise(0, this.rawWriteValue);
        } else {
            this.registers[offset] = offset === STATUS ? 0 : value;
            this.raise(0);
        }
    }

    /** As the RESETS block does it. */
    reset() {
        Object.assign(this.registers, { [WHOLE]: 0, [CONTROL]: 0x300, [LEVELS]: 0x12, [MASK]: 0, [STATUS]: 0 });
        this.incoming.length = this.outgoing.length = 0;
        this.shifted.cancel();
        this.raise(0, ~0);
    }
};

/** The wire that leads to a UART. It belongs to the sender, and so goes on through a reset of the chip. */
export class Wire {
    constructor() {
        this.messages = []; // each with `words`, and perhaps `at`, `baud` and `patient`
        this.place = this.waiting = 0;
        this.freeAt = 0;
    }

    send(message, now) {
        this.messages.push({ ...message, at: Math.max(message.at ?? 0, now) });
        this.waiting += message.words.length;
    }

    /** When the next byte will have arrived. Without a baud rate of its own, a message has the UART's. */
    nextAt(uart) {
        const [message] = this.messages;
        if (!message) return Infinity;
        const baud = message.baud ?? (uart.enabled ? uart.baud : 115200);
        return Math.max(message.at, this.freeAt) + (1e9 * (uart.enabled ? uart.bits : 10)) / baud;
    }

    /** Gives false for an overrun. A patient sender holds back while the processor is `working`. */
    deliver(uart, now, working) {
        const [message] = this.messages;
        this.freeAt = now;
        if (message.patient && working) return true;
        const word = message.words[this.place++];
        this.waiting--;
        if (this.place === message.words.length) { this.messages.shift(); this.place = 0; }
        if (!uart.enabled) return true;
        const garbled = message.baud && Math.abs(uart.baud / message.baud - 1) > 0.04;
        return uart.receive(garbled ? (word * 29) | 0x80 : word);
    }
}
