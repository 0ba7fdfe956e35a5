"""Transfer from 20 pairs on measured spectra: `auto` beside the ordinary methods, on the test rows."""

import logging

import numpy as np
from field_faults import TABLES

import onprobe
from onprobe.calibration.scores import format_columns

RANGE, DERIVATIVE, SNV = (
    {"op": "range", "start": 500, "stop": 2450},
    {"op": "savgol", "deriv": 1},
    {"op": "snv"},
)
METHODS = ("none", "slope-bias", "pds", "auto")
CASES = [
    (
        "soil_dry",
        "soil_wet",
        "total_carbon",
        {"range": [RANGE], "derivative": [RANGE, DERIVATIVE], "SNV": [RANGE, SNV]},
    ),
    ("corn_m5", "corn_mp5", "protein", {"no steps": [], "derivative": [DERIVATIVE]}),
    ("corn_m5", "corn_mp5", "oil", {"no steps": []}),
]


def main() -> None:
    rows = [["target", "master", "laboratory", *METHODS, "covered", "flagged", "bytes", "value-only"]]
    for lab_name, field_name, target, recipes in CASES:
        lab, field = (onprobe.read_spectra(TABLES / f"{name}.csv") for name in (lab_name, field_name))
        test = field.rows(np.array(field.labels("set")) == "test")
        for name, steps in {**recipes, "default": None}.items():
            recipe = None if steps is None else {"steps": steps}
            master = onprobe.train(lab, target, recipe, split="set", log10=lab_name == "soil_dry", jobs=1)
            found = [
                onprobe.transfer(master, lab, field, method, split="set", pairs=20) for method in METHODS
            ]
            tables = [onprobe.compile(found[-1], value_only=small) for small in (False, True)]
            readings, measured = onprobe.predict(tables[0], test), test.numbers(target)
            _, low, high = readings.results[:, 0].T
            shares = np.mean((low <= measured) & (measured <= high)), np.mean(list(map(bool, readings.flags)))
            errors = (f"{each.scores[-1].rmse:.3f}" for each in (master, *found))
            rows.append(
                [target, name, *errors, *(f"{x:.0%}" for x in shares), *(str(len(t)) for t in tables)]
            )
    print(format_columns(rows, text_columns=2))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
