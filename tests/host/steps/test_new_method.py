"""A method that the product has never heard of, in this one file: it trains, compiles and reports."""

import io
from dataclasses import dataclass

import numpy as np
import pytest

import onprobe
from engines import assert_agrees, on_each_engine
from onprobe.calibration.labels import choose_label
from onprobe.steps import STEPS, Step
from simulated import mixtures

HALVES = ["left", "right"]
SPECTRA, UNSEEN = mixtures(), mixtures(seed=1)


@dataclass(repr=False, eq=False)
class Heavier(Step):
    """Which half of the spectrum lies further above the training mean."""

    op = "heavier"

    def label(self):
        return "half"

    def results(self):
        return ["half", "half_score", "half_margin"]

    def lower(self, x):
        centred, middle = x - x.training.mean(axis=0), len(x) // 2
        scores = centred[:middle].mean().join(centred[middle:].mean()).apply("tanh")
        chosen = choose_label(scores, self.results(), HALVES, np.full(2, -0.9), least_margin=0.002)
        x.tracer.note(self.op, counts=chosen.values.sum(axis=0))
        return x

    @staticmethod
    def section(page, calibration):
        page.heading("The heavier half")
        page.text(f"{calibration.note('heavier')['counts'][0]:.0f} spectra lean to the left.")


def expected(spectra):
    left, right = np.array_split(
        spectra.values - SPECTRA.values.mean(axis=0), [len(SPECTRA.axis) // 2], axis=1
    )
    return [HALVES[int(lean)] for lean in right.mean(axis=1) > left.mean(axis=1)]


@pytest.fixture(params=["a", "half"], ids=["beside a model", "alone"])
def calibration(request, monkeypatch):
    monkeypatch.setitem(STEPS, Heavier.op, Heavier)  # a file in `steps/` is found without this
    return onprobe.train(SPECTRA, request.param, {"steps": [{"op": "heavier"}], "model": {"components": 3}})


@on_each_engine
def test_it_compiles(calibration, engine):
    assert_agrees(calibration, onprobe.compile(calibration), UNSEEN.values, engine)


def test_its_label_goes_by_name(calibration):
    table, text = onprobe.compile(calibration), io.StringIO()
    readings = onprobe.predict(table, UNSEEN)
    assert readings.labels == expected(UNSEEN) and set(readings.labels) == set(HALVES)
    assert table.edge.label(table.edge.predict(UNSEEN.values[0]))[0] == expected(UNSEEN)[0]
    readings.write_csv(text)
    header, first = (line.split(",") for line in text.getvalue().splitlines()[:2])
    assert first[header.index("half")] == expected(UNSEEN)[0]
    assert onprobe.hil(table, UNSEEN, runtime="numpy").verdict.passed


def test_its_section_is_in_the_report_of_the_stored_calibration(calibration, tmp_path):
    calibration.save(tmp_path / "x.opc")
    onprobe.report(tmp_path / "x.opc", tmp_path / "x.html")
    page = (tmp_path / "x.html").read_text("utf-8")
    assert "The heavier half" in page
    assert f"{expected(SPECTRA).count('left')} spectra lean to the left." in page
