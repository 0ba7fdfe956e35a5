// The Pico's NOR flash. A write takes time, in which the processor stands still, and can be cut short.
import { bytes, FLASH_AT } from "./memory.mjs";

// The typical times of its W25Q16JV.
const SECTOR = 4096, ERASE_NANOS = 45e6, PAGE = 256, PROGRAM_NANOS = 0.4e6;

export class Flash {
    constructor(random, begun) {
        Object.assign(this, { random, begun });
        this.cells = bytes.subarray(FLASH_AT).fill(0xff);
        this.erasures = 0;
        this.jobs = []; // each with what its cells will hold, and the time that it still needs
    }

    erase(offset, count) {
        this.begun("erase", offset);
        for (let at = offset; at < offset + count; at += SECTOR) {
            this.erasures++;
            this.jobs.push({ at, after: new Uint8Array(SECTOR).fill(0xff), nanos: ERASE_NANOS, left: ERASE_NANOS });
        }
    }

    program(offset, data) {
        this.begun("program", offset);
        for (let start = 0; start < data.length; start += PAGE) {
            const at = offset + start;
            const after = data.slice(start, start + PAGE).map((byte, n) => byte & this.cells[at + n]);
            this.jobs.push({ at, after, nanos: PROGRAM_NANOS, left: PROGRAM_NANOS });
        }
    }

    /** Work for up to `nanos`, and give the time that it took. */
    work(nanos) {
        const [job] = this.jobs, taken = Math.min(nanos, job.left);
        job.left -= taken;
        if (job.left <= 0) this.cells.set(this.jobs.shift().after, job.at);
        return taken;
    }

    /** Each bit of the write in progress has changed or not, by chance. Gives whether there was one. */
    cut() {
        const [job] = this.jobs.splice(0);
        job?.after.forEach((byte, n) => {
            let changed = 0;
            for (let bit = 1; bit < 256; bit <<= 1) if (this.random() * job.nanos > job.left) changed |= bit;
            this.cells[job.at + n] ^= (this.cells[job.at + n] ^ byte) & changed;
        });
        return Boolean(job);
    }
}
