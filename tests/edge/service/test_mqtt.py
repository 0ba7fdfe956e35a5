"""MQTT against mosquitto on the loopback address, from a Pi's bundle and from MicroPython."""

import json
import signal
import socket
import subprocess
import time
from types import SimpleNamespace

import pytest

import onprobe
from onprobe_hil import MqttBroker, MqttSubscriber, Unavailable
from probes import ROWS, Probe, umqtt
from replays import as_lines, table
from runtimes import lacking
from services import Bench, on_micropython, streaming, table_named, until

PASSWORD = "tr0ub4dor é:3"
on_each_runtime = pytest.mark.parametrize("runtime", ["cpython", "micropython"])


def mosquitto(**settings):
    try:
        return MqttBroker(**settings)
    except Unavailable as error:
        lacking(str(error))


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """Self-signed: (certificate, key) by name. `stranger` is for the right address, and `elsewhere` is not."""
    folder, made = tmp_path_factory.mktemp("certificates"), {}
    for name, subject in {
        "broker": "IP:127.0.0.1",
        "stranger": "IP:127.0.0.1",
        "elsewhere": "DNS:a.test",
    }.items():
        made[name] = certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
        command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split()  # noqa: SIM905
        command += ["-subj", f"/CN={name}", "-addext", f"subjectAltName={subject}"]
        subprocess.run([*command, "-out", certificate, "-keyout", key], check=True, capture_output=True)
    return made


@on_each_runtime
def test_no_reading_is_lost_when_the_broker_dies_ten_times_and_the_probe_twice(runtime, tmp_path):
    with (
        mosquitto() as broker,
        MqttSubscriber(broker) as subscriber,
        Probe(runtime, tmp_path, mqtt=broker.url, format="json") as probe,
    ):
        for turn in range(10):
            heard = len(subscriber.messages)
            probe.feed(60)
            if turn % 3 == 0:  # so that some deaths come in the middle of a backlog, and others before it
                until(lambda heard=heard: len(subscriber.messages) > heard + 20, 90)
            broker.kill()
            probe.feed(40)
            if turn in (2, 6):
                probe.stop(signal.SIGKILL)
                probe.start()
            broker.start()
        published = {reading["id"]: reading for reading in map(json.loads, probe.readings)}
        until(lambda: published.keys() <= subscriber.readings.keys(), 120)
    assert len(published) > 1000
    for topic, reading, _ in subscriber.messages:
        assert topic.endswith("/status") or reading == published.get(reading["id"], reading)


@on_each_runtime
def test_tls_with_a_password_the_status_and_the_will(runtime, tmp_path, certificates):
    (tmp_path / "password").write_text(PASSWORD + "\r\n", "utf-8-sig")
    options = {"mqtt_password_file": tmp_path / "password", "mqtt_ca_file": certificates["broker"][0]}
    with (
        mosquitto(login=("ana", PASSWORD), tls=certificates["broker"]) as broker,
        MqttSubscriber(broker) as subscriber,
        Probe(
            runtime, tmp_path / "p", mqtt=broker.url + "/río", serial="weir/#2", heap_kb=256, **options
        ) as probe,
    ):
        until(lambda: subscriber.readings)
        with MqttSubscriber(broker) as latecomer:
            [(topic, status, retained)] = until(lambda: [each for each in latecomer.messages if each[2]])
        assert (topic, status["table"], status["online"]) == ("río/weir__2/status", table().edge.id, True)
        probe.stop(signal.SIGKILL)
        until(lambda: subscriber.status == {"version": 1, "online": False})
    assert retained and "tr0ub" not in probe.printed
    assert runtime != "cpython" or (tmp_path / "p" / "probe.json").stat().st_mode & 0o077 == 0


@on_each_runtime
@pytest.mark.parametrize(
    ("shown", "trusted", "password", "cause"),
    [
        ("stranger", "broker", PASSWORD, "certificate"),
        ("elsewhere", "elsewhere", PASSWORD, "certificate"),
        ("broker", "broker", "tr0ub", "refuses the probe"),
    ],
)
def test_a_broker_that_fails_a_check_is_reported(
    runtime, tmp_path, certificates, shown, trusted, password, cause
):
    (tmp_path / "password").write_text(password, "utf-8")
    options = {"mqtt_password_file": tmp_path / "password", "mqtt_ca_file": certificates[trusted][0]}
    with (
        mosquitto(login=("ana", PASSWORD), tls=certificates[shown]) as broker,
        Probe(runtime, tmp_path / "p", mqtt=broker.url, heap_kb=256, **options) as probe,
    ):
        until(lambda: "onprobe: broker:" in probe.printed)
        probe.feed(3)
    assert cause in probe.printed.lower() and "tr0ub" not in probe.printed


@on_each_runtime
def test_measuring_goes_on_while_a_handshake_hangs(runtime, tmp_path, certificates):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"mqtts://127.0.0.1:{mute.getsockname()[1]}"
        mute.settimeout(30)
        with (
            Probe(runtime, tmp_path, mqtt=url, mqtt_ca_file=certificates["broker"][0], heap_kb=256) as probe,
            mute.accept()[0] as connection,
        ):
            assert connection.recv(1) == b"\x16"  # a TLS handshake, which gets no answer
            probe.feed(20)
            assert "broker" not in probe.printed  # so it had not given up by then


def test_a_board_keeps_an_idle_connection_alive(tmp_path, monkeypatch):
    monkeypatch.setattr("onprobe.probes.telemetry_options.KEEPALIVE_S", 6)
    with (
        mosquitto() as broker,
        MqttSubscriber(broker) as subscriber,
        Probe("micropython", tmp_path, mqtt=broker.url) as probe,
    ):
        until(lambda: subscriber.readings)
        time.sleep(11)  # without a ping and its answer, either end gives up after 9 s
        assert subscriber.status["online"] and "broker" not in probe.printed
        probe.stop()
        until(lambda: not subscriber.status["online"])


def test_a_board_measures_while_it_waits_for_its_name_server(tmp_path):
    with (
        mosquitto() as broker,
        MqttSubscriber(broker) as subscriber,
        socket.socket(type=socket.SOCK_DGRAM) as names,
    ):
        names.bind(("127.0.0.1", 0))
        names.settimeout(30)
        prelude = (
            "import sys\nclass network:\n ipconfig = lambda _: '127.0.0.1'\nsys.modules['network'] = network\n"
            f"from onprobe_edge.service.mqtt import lookup\nlookup.name_server_port = {names.getsockname()[1]}"
        )
        with Probe("micropython", tmp_path, prelude, mqtt=f"mqtt://broker.test:{broker.port}") as probe:
            probe.feed(5)
            asked, asker = names.recvfrom(512)
            assert asked[12:] == b"\6broker\4test\0\0\1\0\1" and not subscriber.messages
            record = b"\xc0\x0c\0\1\0\1\0\0\0\x3c\0\4\x7f\0\0\1"
            names.sendto(asked[:2] + b"\x81\x80\0\1\0\1" + asked[8:] + record, asker)
            until(lambda: len(subscriber.readings) >= 6)
    assert subscriber.messages[0][0] == "onprobe/e661/status"


def test_run_sends_its_last_readings_and_does_not_repeat_them(cli, tmp_path):
    table().save(tmp_path / "t.opt")
    with mosquitto() as broker, MqttSubscriber(broker) as subscriber, streaming(as_lines(ROWS[:3])) as port:
        for _ in range(2):
            cli(
                "run",
                tmp_path / "t.opt",
                "--port",
                port,
                "--mqtt",
                broker.url,
                "--log",
                tmp_path,
                "--count",
                4,
            )
        until(lambda: len(subscriber.messages) >= 12)
    order = [content.get("id", content.get("online")) for _, content, _ in subscriber.messages]
    assert order == [True, 1, 2, 3, 4, False, True, 5, 6, 7, 8, False]


def test_a_board_takes_no_noise_for_a_receipt_or_an_address():
    ended, wrong = on_micropython("telemetry_fuzz", "receipts(1500)", umqtt())
    address, counts = on_micropython("telemetry_fuzz", "names(3000)", {})
    assert ended > 300 and not wrong
    assert address == "127.0.0.1" and min(counts) > 300


class Queue(Bench):
    """A probe whose connections the test answers. `sent` has what each of them was given."""

    def __init__(self, folder, monkeypatch, **options):
        self.sent, self.up, self.confirming = [], True, True
        monkeypatch.setattr("onprobe_edge.pi.paho_connection.Connection", self._connection)
        super().__init__(folder, monkeypatch, mqtt="mqtt://127.0.0.1:1", **options)

    def measure(self, count, every_ms=100):
        for row in range(count):
            self.advance(every_ms, as_lines(ROWS[row % len(ROWS)][None]))

    def wait(self, seconds):
        for _ in range(2 * seconds):
            self.advance(500)

    def ids(self):
        return [content["id"] for content in self.sent[-1] if "id" in content]

    def _connection(self, *_):
        self.sent.append([])
        connection = SimpleNamespace(ready=False, opening=False, window=4, waiting=set(), close=bool)

        def poll():
            if not self.up:
                raise OSError("down")
            connection.ready = True
            if self.confirming:
                connection.waiting.clear()

        def send(topic, payload, retain):
            self.sent[-1].append(json.loads(payload))
            connection.waiting.add(len(self.sent[-1]))
            return len(self.sent[-1])

        connection.poll, connection.send = poll, send
        return connection


def test_only_recent_readings_are_repeated_after_an_outage_or_a_restart(tmp_path, monkeypatch):
    probe = Queue(tmp_path, monkeypatch, log_spectra=True)
    probe.measure(100, 1000)
    assert probe.ids() == list(range(1, 101))
    probe.up = False
    probe.measure(5)
    assert "down" in probe.service.troubles["broker"]
    probe.up = True
    probe.wait(10)
    assert 80 <= probe.ids()[0] <= 91 and probe.ids()[-1] == 105 and not probe.service.troubles
    probe.restart()
    probe.wait(10)
    assert 48 <= probe.ids()[0] <= 91 and probe.ids() == list(range(probe.ids()[0], 106))


def test_a_broker_that_confirms_nothing_gets_everything_again(tmp_path, monkeypatch):
    probe = Queue(tmp_path, monkeypatch, silent_s=600)
    probe.confirming = False
    probe.measure(30)
    probe.wait(30)
    probe.confirming = True
    probe.wait(10)
    assert len(probe.sent) == 2 and probe.ids() == list(range(1, 31))


def test_a_backlog_crosses_segments_tables_and_damage(tmp_path, monkeypatch):
    probe = Queue(tmp_path, monkeypatch, log_kb=8)
    probe.up = False
    probe.measure(200)
    probe.service.use(table_named("other").edge)
    probe.measure(10)
    first, second, *_ = sorted((tmp_path / "log").iterdir())
    data = second.read_bytes()
    second.write_bytes(data[:300] + b"\xa5\2\xff\xff" + data[304:])
    probe.up = True
    probe.wait(45)
    missing = set(range(int(first.stem), 211)) - set(probe.ids())
    assert int(first.stem) > 1 and 1 <= len(missing) <= 2 and probe.ids() == sorted(set(probe.ids()))
    assert probe.sent[-1][0]["targets"] == ["other"]
    assert [list(each["results"]) for each in probe.sent[-1][-11:-9]] == [["y"], ["other"]]


def test_a_reading_that_the_log_cannot_keep_is_still_published(tmp_path, monkeypatch):
    (tmp_path / "log").write_text("not a folder")
    probe = Queue(tmp_path, monkeypatch)
    probe.measure(3)
    assert "log" in probe.service.troubles and probe.ids() == [1, 2, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mqtt": "mqtts://ana:tr0ub@host.test"}, "put it in a file"),
        ({"mqtt": "mqtts://ana:tr0ub/@x@host.test"}, "put it in a file"),
        ({"mqtt": "ana:tr0ub@host.test"}, "takes a URL"),
        ({"mqtt": "mqtt://host.test?password=tr0ub"}, "takes a URL"),
        ({"mqtt": "http://host.test"}, "takes a URL"),
        ({"mqtt": "mqtt://host.test:99999"}, "takes a URL"),
        ({"mqtt": "mqtt://host.test/a/#"}, "without \\+ or #"),
        ({"mqtt": "mqtt://host.test", "log_kb": 0}, "the log is its queue"),
        ({"mqtt": "mqtt://host.test", "mqtt_password_file": __file__}, "needs a user"),
        ({"mqtt": "mqtt://ana@host.test", "mqtt_password_file": __file__}, "the password alone"),
        ({"mqtt": "mqtt://host.test", "mqtt_ca_file": __file__}, "is for TLS"),
        ({"mqtt": "mqtts://host.test", "mqtt_ca_file": __file__}, "not a certificate"),
        ({"mqtt": "mqtts://host.test"}, "give --mqtt-ca-file"),
        ({"mqtt_ca_file": __file__}, "give --mqtt URL"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(onprobe.InputError, match=message) as refusal:
        onprobe.ServiceOptions(**options).config(table(), on_board=True)
    assert "tr0ub" not in str(refusal.value)
