"""Simulated spectra for the tests of `compile_pipeline`, and the check that most of them make."""

import numpy as np

import onprobe

AXIS = np.linspace(1100, 1700, 61)


def simulate(count, seed, axis=AXIS):
    """Three overlapping bands with scatter, all between 0 and 1, and the amounts of the first two."""
    random = np.random.default_rng(seed)
    amounts = random.uniform(1, 3, (count, 3))
    bands = np.exp(-(((axis - np.array([[1250], [1400], [1520]])) / 60) ** 2))
    clean = 0.2 + 0.1 * amounts @ bands + 0.1 * (axis - 1100) / 600
    spectra = clean * random.uniform(0.9, 1.1, (count, 1)) + random.uniform(0, 0.03, (count, 1))
    spectra += random.normal(0, 1e-3, spectra.shape)
    return spectra, amounts[:, :2] + random.normal(0, 0.02, (count, 2))


X, BOTH = simulate(60, seed=1)
Y = BOTH[:, 0]
NEW = simulate(20, seed=2)[0]


def calibrate(pipeline, **options):
    given = {"axis": AXIS, "spectra": X, "targets": Y, "folds": 3} | options
    return onprobe.calibrate_pipeline(pipeline, **given)


def table_values(table, spectra):
    return np.array([[value for value, _, _ in table.edge.predict(row).results] for row in spectra], float)


def assert_compiles(pipeline, new=NEW, **options):
    """On spectra that nothing has seen, the calibration equals `predict`, and the table is within its budget."""
    calibration = calibrate(pipeline, **options)
    expected = np.reshape(pipeline.predict(new.copy()), (len(new), -1))
    found = calibration.evaluate(np.asarray(new)).results[:, :, 0]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 * np.abs(expected).max())
    table = onprobe.compile(calibration)
    errors = np.abs(table_values(table, np.asarray(new)) - expected).max(axis=0)
    assert (errors <= [0.02 * target.rmse for target in calibration.targets]).all()
    return table
