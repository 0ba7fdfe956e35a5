"""Stand-ins for instruments. They follow the written protocols, and share no code with the drivers."""

from onprobe_hil.instruments.nirscan import NirscanNano
from onprobe_hil.instruments.obp import Sts, obp_message
from onprobe_hil.instruments.spectrolyser import Spectrolyser
from onprobe_hil.instruments.suna import isus_ascii, suna_ascii, suna_binary
from onprobe_hil.instruments.suna_polled import PolledSuna
from onprobe_hil.instruments.usb import UsbSpectrometer

__all__ = [
    "NirscanNano",
    "PolledSuna",
    "Spectrolyser",
    "Sts",
    "UsbSpectrometer",
    "isus_ascii",
    "obp_message",
    "suna_ascii",
    "suna_binary",
]
