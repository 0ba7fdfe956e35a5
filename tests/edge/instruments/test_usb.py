"""Finding an Ocean unit. python-seabreeze is the real one, with stand-ins for its two backends."""

import sys
from types import SimpleNamespace

import pytest
import seabreeze

import onprobe
from onprobe_edge.instruments import Disconnected, _usb, open_instrument
from onprobe_hil.instruments.usb import SeaBreezeError
from sensors import STS_NM, dye_counts, dye_table


class Device:
    def __init__(self, serial, model="FLAME-S"):
        self.serial_number, self.model, self.is_open = serial, model, False
        spectrometer = SimpleNamespace(
            get_electric_dark_pixel_indices=list,
            get_wavelengths=lambda: STS_NM,
            get_maximum_intensity=lambda: 65535,
            get_intensities=lambda: dye_counts(0.5),
        )
        self.f = SimpleNamespace(nonlinearity_coefficients=None, spectrometer=spectrometer)

    def open(self):
        self.is_open = True

    def close(self):
        self.is_open = False


@pytest.fixture
def seen(monkeypatch):
    """The units that each backend sees."""
    units = {name: [] for name in _usb.BACKENDS}

    def backend(name):
        def api(network_adapter=None):
            assert (network_adapter == "127.0.0.1") == (name == "pyseabreeze"), (
                "it would call out on the network"
            )
            return SimpleNamespace(list_devices=lambda: units[name])

        return SimpleNamespace(SeaBreezeAPI=api, SeaBreezeDevice=Device, SeaBreezeError=SeaBreezeError)

    for name in units:
        monkeypatch.setitem(sys.modules, f"seabreeze.{name}", backend(name))
        monkeypatch.setattr(seabreeze, name, sys.modules[f"seabreeze.{name}"], raising=False)
    monkeypatch.setattr(_usb, "_opened", {})
    monkeypatch.setattr(_usb, "_switched_to", "")
    sys.modules.pop(_usb.LIBRARY, None)
    yield units
    sys.modules.pop(_usb.LIBRARY, None)
    seabreeze.use("cseabreeze")


def opened(serial=None, **settings):
    """The unit from which a table for this number gets a good reading."""
    table = onprobe.CompiledTable(dye_table().data).edge
    table.description["serial"] = serial
    driver = open_instrument("seabreeze", "usb", table, dark=1500, reference=dye_counts(0), **settings)
    assert driver.measure().value == pytest.approx(0.5, abs=0.003)
    return driver.stream.serial_number


def test_a_unit_that_only_the_python_backend_knows_is_found_even_if_it_comes_late(seen):
    with pytest.raises(Disconnected, match="pyseabreeze: No unopened device"):
        opened()
    seen["pyseabreeze"].append(Device("SR400001", "SR4"))
    assert opened() == opened("SR400001") == "SR400001"
    seen["cseabreeze"].append(Device("FLMS0001"))
    assert opened() == "FLMS0001"
    assert opened(backend="pyseabreeze") == "SR400001"
    with pytest.raises(ValueError, match="the backend is cseabreeze or pyseabreeze"):
        opened(backend="usb")


def test_a_pi_without_the_compiled_backend(seen, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "seabreeze.cseabreeze", None)
    seen["pyseabreeze"].append(Device("FLMS0001"))
    assert opened() == opened() == "FLMS0001"
    assert not caplog.text


def test_an_sts_does_not_turn_from_corrected_to_raw_counts_unasked(seen):
    seen["pyseabreeze"].append(Device("S00001", "STS"))
    with pytest.raises(ValueError, match="backend=pyseabreeze"):
        opened()
    assert opened(backend="pyseabreeze") == "S00001"


def test_updates_between_tables_with_and_without_a_number_keep_the_unit(seen):
    seen["cseabreeze"] += [Device("A"), Device("B")]
    assert [opened(serial) for serial in (None, "A", None, None, "A", "A")] == ["A"] * 6
    assert opened("B") == "B"
    assert all(unit.is_open for unit in seen["cseabreeze"])


@pytest.mark.parametrize("backend", [None, "cseabreeze"])
def test_a_pi_bundle_says_how_to_get_the_library_running(cli, tmp_path, backend):
    dye_table().save(tmp_path / "t.opt")
    chosen = ["--set", f"backend={backend}"] * bool(backend)
    cli("bundle", tmp_path / "t.opt", "-o", tmp_path / "pi", "--instrument", "seabreeze", *chosen)
    readme, unit = ((tmp_path / "pi" / name).read_text() for name in ("README.txt", "onprobe.service"))
    python = unit.partition("ExecStart=")[2].split()[0]
    assert f"-m venv --system-site-packages {python.removesuffix('/bin/python3')}\n" in readme
    assert f"{python} -m pip install" in readme and f"{python} main.py" in readme
    assert ("build-essential" in readme) == bool(backend) == ("--without-cseabreeze" not in readme)
    assert "cp onprobe-ocean.rules /etc/udev" in readme and "plugdev" in unit
    assert '"2457", GROUP="plugdev"' in (tmp_path / "pi" / "onprobe-ocean.rules").read_text()
