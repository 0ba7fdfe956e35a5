"""The two-stage method on simulated soil pastes, over ten seeds: errors by soil, and soils left out of the library."""

import argparse

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import onprobe
from onprobe.calibration.scores import format_columns
from onprobe.demos import soil_nitrate as demo
from onprobe.simulation.soil import SOILS
from onprobe_hil import RUNTIMES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--runtime", default="micropython", choices=RUNTIMES)
    arguments = parser.parse_args()

    errors: dict[str, list[np.ndarray]] = {}
    known = {name: np.zeros(4, int) for name in SOILS}  # pastes, found, flagged, inside their interval
    caught = dict.fromkeys(SOILS, 0)
    with threadpool_limits(1):
        for seed in tqdm(range(arguments.seeds), "seeds", leave=False, disable=None):
            recipes, fresh, readings = demo.recipes(seed), demo.fresh_pastes(seed), {}
            for method, recipe in recipes.items():
                readings[method] = onprobe.predict(demo.trained(seed, recipe), fresh, arguments.runtime)
                errors.setdefault(method, []).append(demo.dry_errors(readings[method], fresh))
            integral, true = readings["integral"], fresh.numbers("nitrate")
            _, low, high = integral.results[:, 0].T
            outcomes = np.column_stack(
                [
                    np.ones(len(fresh), bool),
                    np.array(integral.soils) == fresh.labels("soil"),
                    list(map(demo.is_doubted, integral.flags)),
                    (low <= true) & (true <= high),
                ]
            )
            for name in SOILS:
                rows, without = demo.of_soil(fresh, name), demo.trained(seed, recipes["integral"], name)
                known[name] += outcomes[rows].sum(axis=0)
                strangers = onprobe.predict(without, fresh.rows(rows), arguments.runtime)
                caught[name] += sum(map(demo.is_doubted, strangers.flags))

    print(f"Simulated pastes, {arguments.seeds} seeds, on {arguments.runtime}. RMSE in mg N/kg dry soil:")
    print(demo.error_table({method: np.array(each) for method, each in errors.items()}, fresh))
    counts = {name: [*known[name], caught[name]] for name in SOILS}
    counts["all"] = list(np.sum(list(counts.values()), axis=0))
    header = ["soil", "pastes", "found", "flagged", "in interval", "flagged when left out"]
    print("\n" + format_columns([header, *([name, *map(str, row)] for name, row in counts.items())]))


if __name__ == "__main__":
    main()
