"""One connection to the broker from a Pi or any computer, through paho-mqtt."""

import hashlib
import socket
import ssl
import threading
from base64 import b64decode
from contextlib import suppress
from pathlib import Path
from typing import Any

try:
    from paho.mqtt import client as paho
except ImportError:
    raise ValueError(
        "--mqtt needs paho-mqtt; run: pip install 'onprobe[mqtt]', or for a bundle: sudo apt install python3-paho-mqtt"
    )

# Raspberry Pi OS 12 has paho 1.6, which has only one kind of callback.
CALLBACKS: Any = [paho.CallbackAPIVersion.VERSION2] if hasattr(paho, "CallbackAPIVersion") else []


def own_name() -> str:
    """Every Pi is called raspberrypi at first, so a little of its identity follows the name."""
    name = socket.gethostname().split(".")[0]
    with suppress(OSError):
        name += "-" + hashlib.sha256(b"onprobe" + Path("/etc/machine-id").read_bytes()).hexdigest()[:6]
    return name


class Connection:
    """Only connecting has a thread. All else is the loop's work, so the broker notices a loop that hangs."""

    window = 20  # messages that may await their receipt
    goodbye_ms = 15000

    def __init__(self, settings: dict[str, Any], client_id: str, will: tuple[str, str]) -> None:
        self.ready, self.opening = False, False
        self.waiting: set[int] = set()
        self._error: Exception | None = None
        self._closed = False
        client: Any = paho.Client(*CALLBACKS, client_id=client_id, reconnect_on_failure=False)  # type: ignore[misc]
        self._client = client
        client.will_set(*will, qos=1, retain=True)
        client.max_inflight_messages_set(0)  # the caller has a limit of its own
        if settings["user"]:
            client.username_pw_set(settings["user"], settings["password"] or None)
        client.on_connect = self._connected
        client.on_publish = lambda _client, _data, number, *_: self.waiting.discard(number)
        self._thread = threading.Thread(target=self._connect, args=(settings,), daemon=True)
        self._thread.start()

    def poll(self) -> None:
        if self._thread.is_alive():
            return
        failure = None if self._error else self._client.loop(0)
        if self._error:
            raise self._error
        if failure:
            raise OSError(paho.error_string(failure))

    def send(self, topic: str, payload: str, retain: bool) -> int:
        number: int = self._client.publish(topic, payload, qos=1, retain=retain).mid
        self.waiting.add(number)
        return number

    def close(self, politely: bool) -> None:
        """Unless it is closed politely, the broker publishes the will."""
        self._closed = True
        if politely:
            self._client.disconnect()
        if not self._thread.is_alive():
            self._drop()

    def _connect(self, settings: dict[str, Any]) -> None:
        try:
            if settings["tls"]:
                authorities = b"".join(map(b64decode, settings["authorities"]))
                self._client.tls_set_context(ssl.create_default_context(cadata=authorities or None))
            self._client.connect(settings["host"], settings["port"], settings["keepalive_s"])
        except Exception as error:  # noqa: BLE001  (the loop reports it)
            self._error = error
        if self._closed:
            self._drop()

    def _connected(self, _client: Any, _data: Any, _flags: Any, reason: Any, *_: Any) -> None:
        self.ready = reason == 0
        if not self.ready:
            self._error = OSError(f"the broker refuses the probe: {paho.connack_string(reason)}")

    def _drop(self) -> None:
        if opened := self._client.socket():
            with suppress(OSError):
                opened.close()
