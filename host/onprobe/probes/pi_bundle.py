"""What sets a bundle up on a Raspberry Pi: its instructions, and its files for systemd and udev.

Nothing of the user's goes into these texts: names and settings are in probe.json, as data.
"""

from typing import Any

SYSTEM_PYTHON, OWN_PYTHON = "/usr/bin/python3", "/opt/onprobe-python/bin/python3"
UNIT = """[Unit]
Description=onprobe measuring service
StartLimitIntervalSec=0

[Service]
ExecStart={python} /opt/onprobe/main.py
User=onprobe
SupplementaryGroups=dialout plugdev{groups}
Environment=PYTHONUTF8=1
Restart=always
RestartSec=5
WatchdogSec=120
NoNewPrivileges=yes
ProtectSystem=strict
ReadWritePaths=/opt/onprobe

[Install]
WantedBy=multi-user.target
"""
README = """This folder measures on a Raspberry Pi. Its settings are in probe.json. To try it, run these in this folder:

    sudo apt install python3-numpy python3-serial{more}
{trial}
To have it measure from power-on:

    sudo useradd --system onprobe
    sudo cp -rT . /opt/onprobe
    sudo chown -R onprobe /opt/onprobe
    sudo cp onprobe.service /etc/systemd/system/
    sudo systemctl enable --now onprobe
    journalctl -fu onprobe
"""
SERIAL_TRIAL = "    python3 main.py --port /dev/ttyUSB0 --count 3\n"
USB_TRIAL = """    sudo apt install python3-venv {packages}
    sudo python3 -m venv --system-site-packages /opt/onprobe-python
    sudo {python} -m pip install {options}'seabreeze[pyseabreeze]>=2.10'
    sudo cp onprobe-ocean.rules /etc/udev/rules.d/60-onprobe-ocean.rules
    sudo udevadm control --reload-rules
    sudo udevadm trigger --subsystem-match=usb
    {python} main.py --count 3

The system's Python refuses pip, so python-seabreeze gets a Python of its own. The udev rule opens Ocean units
to the group plugdev, which has the Pi's first user in it.
"""
# python-seabreeze has no wheel for ARM. Its backend in Python needs no compiler.
PYTHON_BACKEND = {
    "packages": "libusb-1.0-0",
    "options": "--config-settings=--global-option=--without-cseabreeze ",
}
MAKERS_BACKEND = {"packages": "python3-dev build-essential pkg-config libusb-dev", "options": ""}
UDEV_RULES = "".join(
    f'SUBSYSTEM=="usb", ATTR{{idVendor}}=="{vendor}", GROUP="plugdev", MODE="0660"\n'
    for vendor in ("2457", "0999")
)


def setup_files(config: dict[str, Any]) -> dict[str, bytes]:
    python, trial, texts = SYSTEM_PYTHON, SERIAL_TRIAL, {}
    if config["instrument"] == "seabreeze":
        backend = MAKERS_BACKEND if config["settings"].get("backend") == "cseabreeze" else PYTHON_BACKEND
        python, trial = OWN_PYTHON, USB_TRIAL.format(python=OWN_PYTHON, **backend)
        texts["onprobe-ocean.rules"] = UDEV_RULES
    has_pins = any((config.get("cycle") or {}).get(role) for role in ("power", "wiper"))
    more = " python3-paho-mqtt" * bool(config.get("mqtt")) + " python3-gpiozero python3-lgpio" * has_pins
    texts["onprobe.service"] = UNIT.format(python=python, groups=" gpio" * has_pins)
    texts["README.txt"] = README.format(trial=trial, more=more)
    return {name: text.encode() for name, text in texts.items()}
