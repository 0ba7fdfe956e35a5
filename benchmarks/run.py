"""onprobe beside its peers, in one run: time, peak memory and size for five calibrations on simulated spectra."""

import argparse
import platform
import warnings

from probe import boards, cases, cpython, results, sizes
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import onprobe_hil

MOST_DIFFERENCE = 0.03  # of the target's spread; frames are rounded to whole counts, and networks to integers


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", nargs="+", choices=cases.NAMES, default=cases.NAMES)
    parser.add_argument("--runtime", nargs="+", choices=onprobe_hil.RUNTIMES, default=onprobe_hil.RUNTIMES)
    parser.add_argument("--port", help="measure the MicroPython board on this port instead")
    options = parser.parse_args()

    measured, tables = {}, {}
    for name in tqdm(options.case, disable=None, leave=False):
        case = cases.build(name)
        stored, expected = boards.files(case), case.pipeline.predict(case.spectra[:1])[0]
        tables |= {name: stored["table.opt"], f"{name}, from counts": stored["counts.opt"]}
        for runtime in [None] if options.port else options.runtime:
            if runtime == "numpy":
                machine, found = cpython.measure(case, stored)
            else:
                machine, found = boards.measure(case, stored, runtime, options.port)
            for result in found:
                if not all(
                    abs(value - expected) <= MOST_DIFFERENCE * case.y.std() for value in result.values
                ):
                    raise SystemExit(f"{result.contender} gives {result.values} for {name}, not {expected}")
            measured.setdefault(machine, {})[name] = found

    print(
        f"Simulated spectra, on {platform.machine()} {platform.system()}. A ratio is a time over onprobe's."
    )
    for machine, by_case in measured.items():
        print(f"\n{machine}\n{results.table(by_case)}")
    if not options.port:
        print(f"\n{sizes.table(tables)}")


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        main()
