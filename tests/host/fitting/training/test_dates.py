"""Folds follow the dates however they are spelled, and say so when they cannot."""

from datetime import date, timedelta

import numpy as np
import pytest

from onprobe import Spectra
from onprobe.fitting.training.folds import plan_folds

ORDER = np.random.default_rng(0).permutation(40)
DAYS = [date(2023, 11, 3) + timedelta(13 * int(rank)) for rank in ORDER]


def folds(**columns):
    rng = np.random.default_rng(1)
    spectra = Spectra(rng.normal(size=(40, 20)), np.arange(20), properties=columns)
    return plan_folds(spectra, rng.normal(size=(40, 1)), None).tolist()


@pytest.mark.parametrize("form", ["%F", "%d/%m/%Y", "%m/%d/%y", "%d-%b-%Y", "%b %d, %Y", "%Y%m%d", "serial"])
def test_every_spelling_gives_the_same_folds(form, caplog):
    cells = [(day - date(1899, 12, 30)).days if form == "serial" else f"{day:{form}}" for day in DAYS]
    assert folds(date_analysed=["2025-05-01"] * 40, date=cells) == (ORDER // 4).tolist()
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


def test_a_constant_date_does_not_hide_the_one_that_varies():
    assert folds(date=["2025-05-01"] * 40, when=DAYS) == (ORDER // 4).tolist()


def test_one_mistyped_date_leaves_the_rest_in_order(caplog):
    cells = ["2023-11-31" if rank == 0 else day for rank, day in zip(ORDER, DAYS, strict=True)]
    assert folds(date=cells) == (ORDER // 4).tolist()
    assert "'2023-11-31', which is no date" in caplog.text


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        ([f"{rank % 12 + 1}/{rank // 12 + 1}/2024" for rank in ORDER], "--date-order dmy"),
        ([f"week {rank}" for rank in ORDER], "the stated error may be too small"),
        (DAYS[:30] + [""] * 10, "10 rows have no date"),
    ],
)
def test_dates_that_cannot_be_followed_are_named(cells, warning, caplog):
    folds(date=cells)
    assert warning in caplog.text
