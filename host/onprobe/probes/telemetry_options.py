"""Check --sdi12 and --mqtt, and turn them into their parts of the probe's configuration."""

import logging
import re
import ssl
from base64 import b64encode
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

from onprobe.data.files.text import read_text
from onprobe.data.sources import PathLike
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

SDI12_BAUD, LONGEST_WAIT_S = 1200, 999
SDI12_DEFAULTS = {"address": "0", "wait": None, "keep": True}  # keep: a new address, in a file
MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883}
KEEPALIVE_S = 60
LONGEST_TEXT = 1024  # characters of a URL or a password; tokens of several hundred exist
LARGEST_CA_FILE = 1 << 20
MOST_BOARD_AUTHORITIES = 4
URL_FORM = "mqtts://USER@HOST:PORT/TOPIC"


def sdi12_setting(key: str, value: str) -> str | int:
    if key == "address":
        if not re.fullmatch("[0-9A-Za-z]", value):
            raise InputError(f"an SDI-12 address is one of 0-9, A-Z and a-z, not {value!r}")
        return value
    if not (value.isdecimal() and int(value) <= LONGEST_WAIT_S):
        raise InputError(f"wait must be a whole number of seconds from 0 to {LONGEST_WAIT_S}, not {value!r}")
    return int(value)


def mqtt_settings(
    url: str | None, password_file: PathLike | None, ca_file: PathLike | None, on_board: bool
) -> dict[str, Any] | None:
    """No message here repeats the URL, in case it holds a password."""
    if not url or url == "none":
        if password_file or ca_file:
            raise InputError("--mqtt-password-file and --mqtt-ca-file belong to a broker; give --mqtt URL")
        return None
    settings = _parsed(url) | {"keepalive_s": KEEPALIVE_S}
    if password_file and not settings["user"]:
        raise InputError(f"a password needs a user's name in --mqtt, as in {URL_FORM}")
    if ca_file and not settings["tls"]:
        raise InputError("--mqtt-ca-file is for TLS; begin the URL with mqtts://")
    settings["password"] = _password(password_file) if password_file else ""
    settings["authorities"] = _authorities(ca_file) if ca_file else []
    if on_board:
        _check_for_board(settings)
    if password_file and not settings["tls"] and settings["host"] not in ("localhost", "127.0.0.1", "::1"):
        log.warning(
            "With mqtt:// the password crosses the network as plain text. Use mqtts:// if the broker has TLS."
        )
    return settings


def _parsed(url: str) -> dict[str, Any]:
    if re.match(r"[^/]*//[^@]*:.*@", url, re.DOTALL):
        raise InputError(
            "a password in --mqtt would show in the list of processes; put it in a file, and give "
            "--mqtt-password-file FILE"
        )
    malformed = InputError(
        f"--mqtt takes a URL such as {URL_FORM} or mqtt://HOST, of which only the host is needed"
    )
    try:
        parts = urlsplit(url.strip())
        port, host = parts.port, (parts.hostname or "").encode("idna").decode()
    except ValueError:
        raise malformed from None
    if parts.scheme not in MQTT_PORTS or port == 0 or parts.query or len(url) > LONGEST_TEXT:
        raise malformed
    if not re.fullmatch(r"[\w.:-]+", host):
        raise malformed
    topic, user = unquote(parts.path).strip("/") or "onprobe", unquote(parts.username or "")
    if "#" in url + topic or "+" in topic or topic.startswith("$") or not (topic + user).isprintable():
        raise InputError("the topic in --mqtt must be printable, without + or #, and must not begin with $")
    port = port or MQTT_PORTS[parts.scheme]
    return {"host": host, "port": port, "tls": parts.scheme == "mqtts", "user": user, "topic": topic}


def _password(path: PathLike) -> str:
    password = read_text(path).strip("\r\n")
    if not (0 < len(password) <= LONGEST_TEXT and password.isprintable()):
        raise InputError(
            f"{path} must hold the password alone, as one line of at most {LONGEST_TEXT} characters"
        )
    return password


def _authorities(path: PathLike) -> list[str]:
    """Certificates in PEM or DER, as base64 of DER, which a board can read as well."""
    with Path(path).open("rb") as file:
        data = file.read(LARGEST_CA_FILE + 1)
    if len(data) > LARGEST_CA_FILE:
        raise InputError(f"{path} is too large for a file of certificates; the limit is 1 MB")
    try:
        if data.startswith(b"\x30\x82"):
            found = [data]
        else:
            blocks = re.findall(
                r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", read_text(path), re.DOTALL
            )
            found = [ssl.PEM_cert_to_DER_cert(block) for block in blocks]
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=b"".join(found))
    except (ValueError, ssl.SSLError):
        raise InputError(f"{path} is not a certificate in PEM or DER form") from None
    return [b64encode(each).decode() for each in found]


def _check_for_board(settings: dict[str, Any]) -> None:
    if settings["tls"] and not 0 < len(settings["authorities"]) <= MOST_BOARD_AUTHORITIES:
        raise InputError(
            "a board trusts no authority of its own accord; give --mqtt-ca-file with the certificate of the one "
            f"that signed the broker's (at most {MOST_BOARD_AUTHORITIES} certificates)"
        )
    if ":" in settings["host"] or settings["host"].endswith(".local"):
        raise InputError(
            "a board needs the broker's IPv4 address, or a name that its name server knows; not .local"
        )
