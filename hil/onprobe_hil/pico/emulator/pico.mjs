// A Raspberry Pi Pico: rp2040js's chip, and what it lacks. Times are emulated nanoseconds.
import { Flash } from "./flash.mjs";
import { FLASH, PC, r } from "./memory.mjs";
import { attach, interpret, interpretNext, isPending, runTranslated } from "./processor.mjs";
import { installRom, ROM_BYTES } from "./rom.mjs";
import { SEV } from "./thumb.mjs";
import { timePio } from "./pio.mjs";
import { Sdi12Wire } from "./sdi12.mjs";
import { timedUart, Wire } from "./uart.mjs";

const VECTORS = FLASH + 0x100; // after the second stage of the boot, which only sets up the flash
const WFE = 0xbf20, WFI = 0xbf30;
const RESETS = 0x4000c, UARTS = [0x40034, 0x40038], WATCHDOG = 0x40058, RING_OSCILLATOR = 0x40060, SUPPLY = 0x40064;
const UART_IRQ = 20, UART_RESET = 22;
const BY_TIMER = 1, BY_FORCE = 2;
const WORKING_NANOS = 2e6; // without a sleep, after which a patient sender holds back

export class Pico {
    /** `library` is rp2040js. */
    constructor(library, seed) {
        this.library = library;
        this.Uart = timedUart(library.BasePeripheral);
        this.random = () => (seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0) / 2 ** 32;
        this.flash = new Flash(this.random, (...write) => this.emit("flash", ...write));
        this.wires = [new Wire(), new Wire()];
        this.levels = new Map(); // of the pins that are driven from outside
        this.events = []; // each is [time, kind, ...], until the host takes them
        this.counts = { asleep: 0, stalled: 0, cycles: 0, overruns: 0, unfed: 0 };
        this.now = 0;
        this.scratch = new Uint32Array(8);
    }

    emit(...event) {
        this.events.push([this.now, ...event]);
        this.noticed ||= this.wakers?.includes(event[0]);
    }

    /** Power on, or with a `reason`, come out of the watchdog's reset. */
    start(reason = 0) {
        const chip = (this.chip = new this.library.RP2040()), { core } = chip;
        chip.logger = { debug() {}, info() {}, warn() {}, error() {} };
        attach(chip, () => this.halt("a HardFault, for an unaligned access"));
        if (!reason) {
            this.scratch.fill(0);
            chip.sram.fill(0xa5);
        }
        this.callRom = installRom(chip, this.flash);
        core.VTOR = VECTORS;
        core.reset();
        chip.onBreak = () => this.halt("a breakpoint or a panic");
        // The firmware sets SEVONPEND, by which an interrupt that becomes pending ends a WFE.
        chip.setInterrupt = (irq, raised) => {
            if (raised && !(core.pendingInterrupts & (1 << irq))) core.eventRegistered = true;
            core.setInterrupt(irq, raised);
        };
        this.sleep = this.sleptAt = this.resetReason = 0;
        this.halted = false;
        this.addUarts();
        timePio(chip);
        this.sdi12 = new Sdi12Wire(this);
        this.addWatchdog(reason);
        this.addConsole();
        this.addRegisters(RING_OSCILLATOR, (offset) => (offset === 0x1c ? Number(this.random() < 0.5) : 0xffffffff));
        this.addRegisters(SUPPLY, (offset) => (offset === 8 && !reason ? 0x100 : 0));
        chip.gpio.forEach((pin, n) => pin.addListener((state) => this.emit("pin", n, state < 2 ? state : null)));
        this.levels.forEach((level, n) => chip.gpio[n].setInputValue(level));
    }

    restart(cause, reason = 0) {
        this.noteFeeding();
        this.emit("reset", cause, this.flash.cut());
        this.start(reason);
    }

    halt(cause) {
        this.emit("halt", `${cause} at 0x${(r[PC] >>> 0).toString(16)}`);
        this.halted = true;
    }

    addRegisters(block, readUint32, writeUint32 = () => {}) {
        this.chip.peripherals[block] = Object.assign(new this.library.BasePeripheral(this.chip), { readUint32, writeUint32 });
    }

    addUarts() {
        const { chip } = this, resets = chip.peripherals[RESETS], write = resets.writeUint32.bind(resets);
        this.uarts = UARTS.map((block, n) => {
            return (chip.peripherals[block] = new this.Uart(chip, UART_IRQ + n, (byte) => this.emit("uart", n, byte)));
        });
        resets.writeUint32 = (offset, value) => {
            this.uarts.forEach((uart, n) => offset === 0 && value & (1 << (UART_RESET + n)) && uart.reset());
            write(offset, value);
        };
    }

    addWatchdog(reason) {
        const expiry = this.chip.clock.createAlarm(() => (this.resetReason = BY_TIMER));
        let control = 0, load = 0;
        this.fedAt = null;
        const isScratch = (offset) => offset >= 0x0c && offset < 0x2c;
        const read = (offset) => (isScratch(offset) ? this.scratch[(offset - 0x0c) >> 2] : [control, 0, reason][offset >> 2] ?? 0x600);
        this.addRegisters(WATCHDOG, read, (offset, value) => {
            if (isScratch(offset)) this.scratch[(offset - 0x0c) >> 2] = value;
            if (offset > 4) return;
            if (offset === 0) control = value & 0x7fffffff;
            else load = value & 0xffffff;
            if (offset === 0 && value & (1 << 31)) this.resetReason = BY_FORCE;
            this.noteFeeding();
            this.fedAt = control & (1 << 30) ? this.now : null;
            if (this.fedAt === null) expiry.cancel();
            else expiry.schedule(500 * load); // it counts twice a microsecond (erratum RP2040-E1)
        });
    }

    noteFeeding() {
        if (this.fedAt !== null) this.counts.unfed = Math.max(this.counts.unfed, this.now - this.fedAt);
    }

    addConsole() {
        this.usb = new this.library.USBCDC(this.chip.usbCtrl);
        this.typed = [];
        this.connected = false;
        this.usb.onDeviceConnected = () => { this.connected = true; this.emit("usb"); };
        this.usb.onSerialData = (data) => data.length && this.emit("console", Buffer.from(data).toString("base64"));
    }

    /** Run until a time, or until an event of one of the kinds in `wakers`. */
    run(until, wakers) {
        this.wakers = wakers;
        this.noticed = false;
        while (this.now < until && !this.noticed) {
            if (this.resetReason) this.restart(this.resetReason === BY_TIMER ? "watchdog" : "program", this.resetReason);
            if (this.typed.length && this.connected && this.usb.txFIFO.empty) {
                const packet = this.typed.splice(0, 64), last = packet.pop();
                packet.forEach((byte) => this.usb.txFIFO.push(byte));
                this.usb.sendSerialByte(last);
            }
            let next = this.typed.length ? Math.min(until, this.now + 50e3) : until;
            for (let n = 0; n < 2; n++) {
                const wire = this.wires[n], uart = this.uarts[n];
                let at = wire.nextAt(uart);
                for (; at <= this.now; at = wire.nextAt(uart)) {
                    if (!wire.deliver(uart, at, this.now - this.sleptAt > WORKING_NANOS)) this.counts.overruns++;
                }
                next = Math.min(next, at);
            }
            do this.step(next - this.now);
            while (this.now < next && !this.noticed && !this.resetReason);
        }
        this.noteFeeding();
    }

    /** Let up to `most` nanoseconds pass, or less if something happens. */
    step(most) {
        const { chip, counts } = this, { core, clock } = chip;
        most = Math.max(1, Math.ceil(clock.nextAlarm ? Math.min(most, clock.nanosToNextAlarm) : most));
        if (this.flash.jobs.length) {
            const nanos = this.flash.work(most);
            counts.stalled += nanos;
            return this.pass(nanos);
        }
        if (this.halted) return this.pass(most);
        if (core.interruptsUpdated && core.checkForInterrupts()) {
            this.sleep = 0;
            this.spend(30); // to enter the handler, and to leave it
        }
        if (this.sleep) {
            if (!(this.sleep === WFE ? core.eventRegistered : isPending(core))) {
                counts.asleep += most;
                this.sleptAt = this.now + most;
                return this.pass(most);
            }
            if (this.sleep === WFE) core.eventRegistered = false;
            this.sleep = 0;
        }
        this.spend(runTranslated(core, Math.min(1e6, Math.ceil((most * chip.clkSys) / 1e9)) | 0));
        if (interpretNext && !core.interruptsUpdated) this.spend(this.otherInstruction(core));
    }

    otherInstruction(core) {
        const pc = r[PC] >>> 0;
        if (pc < ROM_BYTES || pc >>> 28 > 2) {
            const cycles = this.callRom(pc);
            if (!cycles) return this.halt("a jump to nowhere"), 1;
            core.BXWritePC(core.LR);
            return cycles;
        }
        const instruction = this.chip.readUint16(pc);
        if (instruction === SEV) core.eventRegistered = true;
        else if (instruction === WFE || instruction === WFI) this.sleep = instruction;
        else return interpret(core);
        r[PC] += 2;
        return 2;
    }

    spend(cycles) {
        this.counts.cycles += cycles;
        this.pass((cycles * 1e9) / this.chip.clkSys);
    }

    pass(nanos) {
        this.now += nanos;
        this.chip.clock.tick(nanos);
    }
}
