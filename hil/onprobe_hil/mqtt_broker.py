"""A stand-in for the far end of --mqtt: mosquitto on this computer alone, and a subscriber to it."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import suppress
from getpass import getuser
from pathlib import Path
from typing import Any, Self

from onprobe_hil.errors import BoardError, Unavailable

HOST = "127.0.0.1"
START_S = 30


class MqttBroker:
    """mosquitto on a free port of the loopback address, which `url` names. It keeps nothing when it is killed.

    `login` is the only (user, password) that it accepts, and `tls` the paths of its certificate and its key.
    """

    def __init__(self, login: tuple[str, str] | None = None, tls: tuple[Any, Any] | None = None) -> None:
        self._program = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
        if not self._program:
            raise Unavailable("mosquitto is not installed; on Debian run: sudo apt install mosquitto")
        self._folder = Path(tempfile.mkdtemp(prefix="onprobe-broker-"))
        with socket.create_server((HOST, 0)) as free:
            self.port: int = free.getsockname()[1]
        self.login, self.tls = login, tls
        self.url = f"{'mqtts' if tls else 'mqtt'}://{login[0] + '@' if login else ''}{HOST}:{self.port}"
        lines = [
            f"listener {self.port} {HOST}",
            f"user {getuser()}",
            f"allow_anonymous {str(not login).lower()}",
        ]
        if login:
            command = ["mosquitto_passwd", "-b", "-c", "passwords", *login]
            subprocess.run(command, cwd=self._folder, check=True, capture_output=True)
            lines.append("password_file passwords")
        if tls:
            lines += [f"certfile {Path(tls[0]).absolute()}", f"keyfile {Path(tls[1]).absolute()}"]
        (self._folder / "broker.conf").write_text("\n".join([*lines, "max_queued_messages 0", ""]), "utf-8")
        self.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        shutil.rmtree(self._folder, ignore_errors=True)

    def start(self) -> None:
        with (self._folder / "log").open("wb") as log:
            command = [str(self._program), "-c", "broker.conf"]
            self._process = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)
        deadline = time.monotonic() + START_S
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(ConnectionError), socket.create_connection((HOST, self.port)):
                return
            time.sleep(0.02)
        self.kill()
        raise BoardError(f"mosquitto does not start: {(self._folder / 'log').read_text('utf-8').strip()}")

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()


class MqttSubscriber:
    """Listens to every topic of a broker, and comes back after an outage.

    `messages` has each one's topic, its JSON, and whether it was retained. `ca_file` is for a broker with TLS.
    """

    def __init__(self, broker: MqttBroker, ca_file: Any = None) -> None:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion

        self.messages: list[tuple[str, Any, bool]] = []
        self._subscribed = False
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        if broker.login:
            client.username_pw_set(*broker.login)
        if broker.tls:
            client.tls_set(os.fspath(ca_file or broker.tls[0]))
        client.on_connect = lambda *_: client.subscribe("#", qos=1)  # type: ignore[assignment]
        client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        client.on_message = lambda _client, _data, message: self.messages.append(
            (message.topic, json.loads(message.payload), bool(message.retain))
        )
        client.connect(HOST, broker.port)
        deadline = time.monotonic() + START_S
        while not self._subscribed:
            if client.loop(0.1) or time.monotonic() > deadline:
                raise BoardError("the broker does not take the subscription")
        client.reconnect_delay_set(1, 1)
        client.loop_start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    @property
    def readings(self) -> dict[int, Any]:
        """Each reading once, by its id."""
        return {
            content["id"]: content for topic, content, _ in self.messages[:] if topic.endswith("/reading")
        }

    @property
    def status(self) -> Any:
        """The last one, or an empty dict."""
        return next((content for topic, content, _ in self.messages[::-1] if topic.endswith("/status")), {})
