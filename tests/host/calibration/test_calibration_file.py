import io
import pickle
import zipfile

import numpy as np
import pytest

import onprobe
from onprobe import InputError
from simulated import SAVGOL, SNV, mixtures

SPECTRA = mixtures(20, 30, note=["Probe-µ-é"] * 20, **{"$array": ["x"] * 20})


@pytest.fixture(scope="module")
def calibration():
    return onprobe.train(SPECTRA, ["a", "b"], {"steps": [SAVGOL, SNV]}, unit="mg/L", log10=True)


@pytest.fixture
def path(calibration, tmp_path):
    calibration.save(tmp_path / "a.opc")
    return tmp_path / "a.opc"


def test_nothing_is_lost(calibration, path, tmp_path):
    loaded = onprobe.load(path)
    for found, expected in zip(
        loaded.evaluate(SPECTRA.values), calibration.evaluate(SPECTRA.values), strict=True
    ):
        np.testing.assert_array_equal(found, expected)
    assert (loaded.id, loaded.targets, loaded.scores) == (
        calibration.id,
        calibration.targets,
        calibration.scores,
    )
    assert loaded.spectra.labels("note")[0] == "Probe-µ-é"
    loaded.save(tmp_path / "b.opc")
    assert (tmp_path / "b.opc").read_bytes() == path.read_bytes()


def test_a_newer_format_names_both_versions(path):
    path.write_bytes(path.read_bytes().replace(b"OPC\x01", b"OPC\x09", 1))
    with pytest.raises(InputError, match="version 9, and this onprobe reads version 1"):
        onprobe.load(path)


def test_damage_is_refused_or_harmless(calibration, path):
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for at in rng.integers(len(whole), size=100):
        path.write_bytes(whole[:at])
        with pytest.raises(InputError):
            onprobe.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        try:
            assert onprobe.load(path).id == calibration.id
        except InputError as error:
            assert "a.opc" in str(error)


class Payload:
    def __reduce__(self):
        return pytest.fail, ("a pickle was run",)


def test_a_pickle_is_never_run(path):
    array = io.BytesIO()
    np.save(array, np.array([Payload()], dtype=object), allow_pickle=True)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()} | {"0.npy": array.getvalue()}
    content = io.BytesIO()
    content.write(path.read_bytes()[:8])
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    for hostile in content.getvalue(), pickle.dumps(Payload()):
        path.write_bytes(hostile)
        with pytest.raises(InputError):
            onprobe.load(path)
