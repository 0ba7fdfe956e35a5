import csv
import io
import json
import re
import struct

import numpy as np
import pytest

import onprobe
import onprobe_hil
from engines import readings
from onprobe import InputError
from onprobe.probes.replays.recordings import predict_recording, read_frames
from onprobe_hil.instruments import suna_ascii, suna_binary
from runtimes import need
from sensors import DARK, NITRATE, NM, SEA_SALT, SERIAL, counts, csv_cal, imported, native_cal, nitrate_table

RECORDINGS = {"suna1056.log": 144, "suna0366.bin": 7, "isus0260.dat": 42}


def wire(*spectra, **options):
    return b"".join(suna_ascii(spectrum, DARK, SERIAL, **options) for spectrum in spectra)


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


@pytest.fixture(scope="module", params=RECORDINGS)
def recorded(request, shared_data):
    """A real recording, its table, and the sensor's own nitrate, found without the driver."""
    path = shared_data / "streams" / request.param
    data = path.read_bytes()
    own = [float(field) for field in re.findall(rb"SAT.LF\d+,[^,]*,[^,]*,([^,]*)", data)]
    own += [struct.unpack_from(">f", data, match.start() + 22)[0] for match in re.finditer(b"SATSLB", data)]
    assert len(own) == RECORDINGS[request.param]
    return path, onprobe.compile(onprobe.import_cal(path.with_name(f"{path.stem}_cal.csv"))), own


@pytest.mark.parametrize("runtime", onprobe_hil.RUNTIMES)
def test_a_real_recording_agrees_with_the_sensor_over_a_serial_line(recorded, runtime):
    need(runtime)
    path, table, own = recorded
    predictions, verdict = onprobe.hil(table, path, instrument="suna", runtime=runtime)
    assert verdict.passed, verdict
    np.testing.assert_allclose(predictions["nitrate"], own, rtol=0, atol=0.01)
    assert not any(predictions.flags)


def test_a_real_recording_agrees_on_the_plain_engine(recorded):
    path, table, own = recorded
    found = readings(table, read_frames(table, path, "suna").inputs, "plain")
    np.testing.assert_allclose(found["nitrate"], own, rtol=0, atol=0.01)


def test_the_sakamoto_vectors(shared_data):
    given = json.loads((shared_data / "expected" / "sakamoto2009.json").read_text())
    columns = [given[name] for name in ("wl", "eno3", "eswa", "di")]
    calibration = imported(csv_cal(1, given["cal_temp"], columns), "sakamoto")
    extras = {"dark": given["dark_value"], "temperature": given["ctd_t"], "salinity": given["ctd_sp"]}
    light = np.array([kind[1] == "L" for kind in given["frame_type"]])
    spectra = onprobe.Spectra(given["data_in"], given["wl"], None, extras).rows(light)
    found = onprobe.predict(calibration, spectra)
    assert len(found) == 46
    np.testing.assert_allclose(found["nitrate"], np.array(given["nit_expected"])[light], rtol=0, atol=1e-5)


# Salinity, °C and dbar, and what NOAA-PMEL/EcoFOCIpy's calc_nitrate_concentration finds in `counts(20, salinity, °C)`.
WATERS = [(35, -1, 0), (34.5, 2, 2000), (30, 12, 10), (36, 28, 100), (0, 20, 0), (35, 1.5, 5500)]
BY_PLANT = [18.12678, 20.61344, 20.00795, 18.91299, 20.00246, 23.83007]


@pytest.mark.parametrize("runtime", ["numpy", "micropython"])
def test_the_plant_fit_takes_the_ctd_from_frames_and_agrees_with_another_implementation(runtime):
    need(runtime)
    frames = b"".join(
        encode(counts(20, *ctd[:2]), DARK, SERIAL, ctd=ctd)
        for encode in (suna_ascii, suna_binary)
        for ctd in WATERS
    )
    table = onprobe.compile(imported(native_cal(), "plant"))
    found, verdict = onprobe.hil(table, frames, instrument="suna", runtime=runtime)
    assert verdict.passed, verdict
    assert found["nitrate"] == pytest.approx(2 * BY_PLANT, abs=0.003)


def test_a_fixed_pressure_chooses_the_plant_fit():
    frame = wire(counts(20, 34.5, 2), ctd=(34.5, 2, 0))
    found = predict_recording(imported(native_cal(), pressure=2000), frame, "suna")
    assert found["nitrate"] == pytest.approx(BY_PLANT[1], abs=1e-4)


def test_a_real_native_file(shared_data):
    calibration = onprobe.import_cal(shared_data / "streams" / "SNA0344G.cal")
    assert calibration.serial == "0344"
    errors = onprobe.predict(calibration, calibration.spectra)["nitrate"] - calibration.spectra.numbers(
        "nitrate"
    )
    assert np.median(np.abs(errors)) < 2


def test_the_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.cal").write_text(native_cal())
    log = wire(counts(5), counts(100, 33)) + wire(counts(0), light=False) + b"text\n" + wire(counts(9))
    (tmp_path / "log").write_bytes(log)
    (tmp_path / "saved").write_bytes(log.decode().rstrip().encode("utf-16"))
    assert "simulated" in cli("import-cal", "x.cal", "-o", "x.opc").stdout
    cli("compile", "x.opc", "-o", "x.opt")
    assert "cross-validated" not in cli("inspect", "x.opt").stdout
    for command, model, recording in [("predict", "x.opc", "log"), ("hil", "x.opt", "saved")]:
        found = rows(cli(command, model, recording, "--instrument", "suna"))
        assert [float(row["nitrate"]) for row in found] == pytest.approx([5, 100, 9], abs=0.1)
        widths = [float(row["nitrate_high"]) - float(row["nitrate"]) for row in found]
        assert widths == pytest.approx([2, 10, 2], abs=0.02)
    (tmp_path / "other").write_bytes(suna_binary(counts(5), DARK, 78))
    refusal = cli("predict", "x.opt", "other", "--instrument", "suna", status=2).stderr
    assert "number 0078" in refusal and "for 0077" in refusal


@pytest.mark.parametrize(
    ("options", "water", "ctd"),
    [
        ({"fit": "freshwater"}, (0, 5), None),
        ({"fit": "sakamoto"}, (34.5, 4.0), (34.5, 4.0)),
        ({"salinity": 30}, (30, 28.0), (1.0, 28.0)),
        ({"salinity": 30, "temperature": 8}, (30, 8), None),
        ({"fit": "freshwater", "window": (222, 240)}, (0, 20), None),
    ],
)
def test_each_fit_compiles_and_finds_the_nitrate(options, water, ctd):
    calibration, frames = (
        imported(csv_cal(), **options),
        wire(counts(2, *water), counts(150, *water), ctd=ctd),
    )
    host, edge = (
        predict_recording(model, frames, "suna") for model in (calibration, onprobe.compile(calibration))
    )
    assert host["nitrate"] == pytest.approx([2, 150], abs=0.5)
    assert edge["nitrate"] == pytest.approx(host["nitrate"], abs=0.003)
    assert not any(edge.flags)


def test_a_fit_that_magnifies_noise_has_a_wider_interval():
    calibration = imported(csv_cal(), window=(222, 240))
    value, low, _ = predict_recording(onprobe.compile(calibration), wire(counts(9, 30)), "suna").results[0, 0]
    assert value - low > 4 and "widened" in calibration.summary()


def test_a_frame_without_a_ctd_is_not_taken_for_water_of_minus_one():
    calibration, without = imported(csv_cal(), "sakamoto"), suna_binary(counts(5), DARK, SERIAL)
    assert predict_recording(calibration, without + wire(counts(5), ctd=(0, 9)), "suna").flags == [
        ("not_finite",),
        (),
    ]
    with pytest.raises(InputError, match="temperature and salinity, which no frame holds"):
        predict_recording(calibration, without, "suna")


def test_what_is_flagged():
    def with_pixel(at, count):
        spectrum = counts(10)
        spectrum[at] = count
        return spectrum

    film = 0.1 * np.exp(-(((NM - 229) / 4) ** 2))
    spectra = [with_pixel(40, DARK - 1), with_pixel(40, 65535), with_pixel(5, 0), with_pixel(200, 65535)]
    spectra += [counts(10, other=film), counts(10, other=1.4), counts(400), counts(-8)]
    found = predict_recording(nitrate_table(), wire(*spectra), "suna")
    assert found.flags[:4] == [("dark",), ("saturated",), (), ()]
    assert np.isnan(found["nitrate"][:2]).all()
    for flags, due in zip(found.flags[4:], ["q", "scale", "scale", "range"], strict=True):
        assert due in flags
    salty = predict_recording(imported(native_cal(), "freshwater"), wire(counts(10, 33)), "suna")
    assert "q" in salty.flags[0]


def test_both_forms_read_alike_however_they_were_saved():
    frames, native = wire(counts(40, 30, 10)), native_cal()
    due = predict_recording(nitrate_table(), frames, "suna")["nitrate"]
    for text in [
        native.replace("\n", ",,\r\n").encode("utf-16"),
        native.replace("H,T_CAL_SWA", "H,T_CAL_SWA 3\nH,T_CAL_SWA") + "\x1a\x1a",
        csv_cal("NTR-0077").encode("utf-8-sig"),
    ]:
        calibration = imported(text)
        assert calibration.serial == "0077"
        assert predict_recording(calibration, frames, "suna")["nitrate"] == pytest.approx(due, abs=0.003)


def test_a_dim_reference_is_warned_of_and_compiles_although_some_of_its_spectra_have_no_light(caplog):
    calibration = imported(csv_cal(columns=(NM, NITRATE, SEA_SALT, 0 * NM + 150)))
    assert "only 150 counts" in caplog.text
    assert ("dark",) in onprobe.predict(onprobe.compile(calibration), calibration.spectra).flags


def test_a_pixel_without_a_calibration_is_left_out(caplog):
    calibration = imported(re.sub(r"(?m)^(E,221\.70*),[^,]*", r"\1,99.0", native_cal()))
    assert "221.7 nm" in caplog.text
    assert predict_recording(calibration, wire(counts(40)), "suna")["nitrate"] == pytest.approx(40, abs=0.1)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("id,400,410\na,1,2\n", {}, "not a SUNA or ISUS calibration"),
        (native_cal().rsplit("E,", 1)[0], {}, "255 values"),
        (native_cal()[:-20], {}, "line 260 has 4 numbers"),
        (native_cal().replace("E,189.7", "E,x"), {}, "line 5 holds"),
        (native_cal().replace("E,189.7", "E,289.7"), {}, "do not rise"),
        (native_cal().replace(",NO3,", ",X,"), {}, "lacks the nitrate"),
        (native_cal().replace("T_CAL_SWA", "X"), {}, "lacks the calibration's temperature"),
        (csv_cal()[:-50], {}, "cut short"),
        (csv_cal() + csv_cal(), {}, "twice"),
        (csv_cal(columns=(NM, 0 * NM, NM / 1e5, NM)), {}, "cannot tell nitrate"),
        (csv_cal(), {"window": (230, 232)}, "usable pixels"),
        (csv_cal(), {"fit": "freshwater", "salinity": 3}, "belongs to the plant or the sakamoto"),
        (csv_cal(), {"fit": "sakamoto", "pressure": 3}, "belongs to the plant fit"),
        (csv_cal(), {"fit": "plant", "window": (217, 300)}, "holds only from 200 to 260"),
        (csv_cal(), {"temperature": 290}, "must lie from -2 to 40"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_file_or_request_is_named(text, options, words):
    with pytest.raises(InputError, match=words):
        imported(text, **options)
