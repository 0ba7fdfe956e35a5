// The emulator's end of `emulator.py`: each line on its input is a request, and gets one line in reply.
// Time passes only within a request to run. Arguments: the folder of rp2040js, and a seed.
import path from "node:path";
import readline from "node:readline";
import { pathToFileURL } from "node:url";
import v8 from "node:v8";

import { BREAK } from "./uart.mjs";

// Optimising a translation pays only for the few that run very often.
v8.setFlagsFromString("--wasm-tiering-budget=20000000");
const { Pico } = await import("./pico.mjs");
console.warn = () => {}; // rp2040js complains of each register that it lacks, such as those of the second core
const [folder, seed] = process.argv.slice(2);
const pico = new Pico(await import(pathToFileURL(path.join(folder, "dist/esm/index.js"))), Number(seed));
const decoded = (text) => Buffer.from(text, "base64");

const requests = {
    run: ({ until, wakers }) => pico.run(until, wakers),
    start: () => pico.start(),
    cut: () => pico.restart("power"),
    type: ({ data }) => { pico.typed = pico.typed.concat([...decoded(data)]); },
    send({ uart, data, ...how }) {
        const words = data ? decoded(data) : [BREAK];
        if (pico.sdi12.uart === uart) pico.sdi12.send(words, how.at);
        else pico.wires[uart].send({ words, ...how }, pico.now);
    },
    drive({ pin, level }) {
        pico.levels.set(pin, level);
        pico.chip.gpio[pin].setInputValue(level);
    },
    readFlash: ({ offset }) => Buffer.from(pico.flash.cells.subarray(offset)).toString("base64"),
    writeFlash: ({ offset, data }) => pico.flash.cells.set(decoded(data), offset),
    count({ anew }) {
        const counts = { ...pico.counts, erasures: pico.flash.erasures };
        if (anew) pico.counts.unfed = 0;
        return counts;
    },
};

for await (const line of readline.createInterface({ input: process.stdin })) {
    const { request, ...given } = JSON.parse(line);
    const result = requests[request](given);
    const state = { now: pico.now, waiting: pico.wires.map((wire) => wire.waiting), events: pico.events.splice(0) };
    process.stdout.write(JSON.stringify({ result, ...state }) + "\n");
}
