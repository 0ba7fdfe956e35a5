// The PIO blocks by the emulated clock, with FIFOs that can be joined. rp2040js runs them by the computer's.

const CONTROL = 0, JOIN_TX = 1 << 30, JOIN_RX = 1 << 31;

export function timePio(chip) {
    for (const pio of chip.pio) {
        const wakers = pio.machines.map((machine) => timeMachine(chip, machine));
        const write = pio.writeUint32.bind(pio);
        pio.run = () => {};
        pio.writeUint32 = (offset, value) => {
            write(offset, value);
            pio.machines.forEach(joinFifos);
            pio.checkChangedPins();
            if (offset === CONTROL) wakers.forEach((wake) => wake(1));
        };
    }
}

export const cycleNanos = (chip, machine) =>
    (1e9 * ((machine.clockDivInt || 65536) + machine.clockDivFrac / 256)) / chip.clkSys;

/** Gives a function that has the machine go on after so many cycles. One that waits costs nothing. */
function timeMachine(chip, machine) {
    let scheduled = false;
    const alarm = chip.clock.createAlarm(() => {
        const before = machine.cycles;
        if (machine.enabled) machine.step();
        machine.pio.checkChangedPins();
        scheduled = false;
        wake(Math.max(1, machine.cycles - before));
    });
    const wake = (cycles) => {
        if (scheduled || !machine.enabled || machine.waiting) return;
        scheduled = true;
        alarm.schedule(cycles * cycleNanos(chip, machine));
    };
    const checkWait = machine.checkWait.bind(machine);
    machine.checkWait = () => {
        const before = machine.cycles;
        checkWait();
        wake(1 + machine.cycles - before);
    };
    return wake;
}

function joinFifos(machine) {
    const join = machine.shiftCtrl & (JOIN_TX | JOIN_RX), Fifo = machine.txFIFO.constructor;
    if (join === (machine.join ?? 0)) return;
    machine.join = join;
    machine.txFIFO = new Fifo(join === JOIN_TX ? 8 : 4);
    machine.rxFIFO = new Fifo(join === JOIN_RX ? 8 : 4);
}
