"""Hardware in the loop: run the edge runtime on a virtual or a real board.

with onprobe_hil.open_board("micropython") as board:
    board.put("soil.opt", data)
    print(board.run("import onprobe_edge; print(onprobe_edge.load('soil.opt').self_test())"))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from onprobe_hil.errors import BoardError, BoardTimeout, Unavailable
from onprobe_hil.runtimes import RUNTIMES

if TYPE_CHECKING:
    from onprobe_hil.board import Board
    from onprobe_hil.faults import Faults
    from onprobe_hil.mqtt_broker import MqttBroker, MqttSubscriber
    from onprobe_hil.opening import available, open_board
    from onprobe_hil.pico.virtual_pico import VirtualPico
    from onprobe_hil.readings import predict
    from onprobe_hil.sdi12_recorder import Sdi12Recorder

__all__ = [
    "RUNTIMES",
    "Board",
    "BoardError",
    "BoardTimeout",
    "Faults",
    "MqttBroker",
    "MqttSubscriber",
    "Sdi12Recorder",
    "Unavailable",
    "VirtualPico",
    "available",
    "open_board",
    "predict",
]
# These load on first use, because every command imports the errors.
_LAZY = {
    "Board": "board",
    "Faults": "faults",
    "MqttBroker": "mqtt_broker",
    "MqttSubscriber": "mqtt_broker",
    "Sdi12Recorder": "sdi12_recorder",
    "VirtualPico": "pico.virtual_pico",
    "available": "opening",
    "open_board": "opening",
    "predict": "readings",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module 'onprobe_hil' has no attribute {name!r}")
    return getattr(import_module(f"onprobe_hil.{_LAZY[name]}"), name)
