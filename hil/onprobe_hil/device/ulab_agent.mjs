// The agent of virtual.py, for the WebAssembly port. Arguments: the npm package's folder, the request file.
import fs from "node:fs";
import path from "node:path";
import readline from "node:readline";
import tty from "node:tty";
import { pathToFileURL } from "node:url";

const [folder, request] = process.argv.slice(2);
const { loadMicroPython } = await import(pathToFileURL(path.join(folder, "micropython.mjs")));
let printed = [];
const print = (bytes) => printed.push(bytes[0]);
const board = await loadMicroPython({
    url: path.join(folder, "micropython-ulab.wasm"),
    heapsize: 16 << 20,
    pystack: 16 << 10,
    stdout: print,
    stderr: print,
    linebuffer: false,
});

// The board has a file system in memory. Move into it whatever the host has put in the working folder.
function takeFiles(from) {
    for (const entry of fs.readdirSync(from, { withFileTypes: true })) {
        const name = `${from}/${entry.name}`;
        if (entry.name === request) continue;
        if (entry.isDirectory()) {
            if (!board.FS.analyzePath(`/${name}`).exists) board.FS.mkdir(`/${name}`);
            takeFiles(name);
        } else {
            board.FS.writeFile(`/${name}`, fs.readFileSync(name));
        }
        fs.rmSync(name, { recursive: true });
    }
}

// It has no serial ports either. `read` gives hex: empty if nothing has come, "." if the line is closed.
const chunk = Buffer.alloc(4096);
const { O_RDWR, O_NONBLOCK, O_NOCTTY } = fs.constants;
board.registerJsModule("host_port", {
    open: (name) => fs.openSync(name, O_RDWR | O_NONBLOCK | O_NOCTTY),
    close: (port) => fs.closeSync(port),
    write(port, text) {
        try {
            fs.writeSync(port, Buffer.from(text, "hex"));
        } catch (error) {
            if (error.code !== "EIO") throw error; // the next read says that the line is closed
        }
    },
    read(port, most) {
        try {
            const count = fs.readSync(port, chunk, 0, Math.min(most, chunk.length));
            return count || tty.isatty(port) ? chunk.toString("hex", 0, count) : ".";
        } catch (error) {
            return error.code === "EAGAIN" ? "" : ".";
        }
    },
});

for await (const mark of readline.createInterface({ input: process.stdin })) {
    let traceback = "";
    try {
        takeFiles(".");
        board.runPython(fs.readFileSync(request, "utf8"));
    } catch (error) {
        if (error.name !== "PythonError") throw error;
        traceback = error.message;
    }
    process.stdout.write(Buffer.concat([Buffer.from(printed), Buffer.from(mark + traceback + mark)]));
    printed = [];
}
