"""What SerialBoard has a real board run, to make it ready and to keep its own files apart."""

SCRATCH = "onprobe_scratch"

NEEDS_RESET = """
import os, sys
try:
    print(sys.platform, "main.py" in os.listdir() or not os.statvfs("/")[0])
except OSError:
    print(sys.platform, True)
"""

# The first release's service leaves its UARTs on. Before MicroPython 1.24.1 they would outlive a soft reset.
# A service that was stopped while it started again has not yet taken over its watchdog, so its settings decide.
# Starting the watchdog shows whether the port has one.
HAS_WATCHDOG = """
def _starts_watchdog():
    try:
        import json, machine
        with open("main.py", "rb") as main, open("probe.json", "rb") as settings:
            is_service, text = b"onprobe_edge.service" in main.read(256), settings.read()
        return is_service and json.loads(text[text.find(b"{"):]).get("watchdog_s") and machine.WDT(timeout=8000)
    except (ImportError, OSError, ValueError, AttributeError):
        return False
def _has_watchdog():
    import sys
    module = sys.modules.get("onprobe_edge.service.board")
    for held in module.__dict__.values() if module else ():
        for uart in held.values() if type(held) is dict else ():
            hasattr(uart, "deinit") and uart.deinit()
    return "_feeder" in globals() or bool(getattr(module, "watchdog", None) or _starts_watchdog())
print(_has_watchdog())
"""

# The service's watchdog cannot be stopped, and outlives a soft reset. A timer feeds it until the next one,
# but for an hour at most, so that a board whose host has vanished goes back to measuring.
FEED_WATCHDOG = """
def _feed():
    import machine
    watchdog, seconds = machine.WDT(timeout=8000), [0]
    def tick(timer):
        seconds[0] += 1
        if seconds[0] < 3600:
            watchdog.feed()
    try:
        timer = machine.Timer(-1)
    except ValueError:
        timer = machine.Timer(0)
    timer.init(period=1000, callback=tick)
    return timer
_feeder = _feed()
"""

HELPERS = f"""
import gc, os, sys
def _exists(path):
    try:
        return os.stat(path)[0]
    except OSError:
        return 0
def _remove(path):
    if _exists(path) & 0x4000:
        for name in os.listdir(path):
            _remove(path + "/" + name)
        os.rmdir(path)
    elif _exists(path):
        os.remove(path)
def _checksum(path):
    from binascii import crc32
    total = 0
    with open(path, "rb") as file:
        while chunk := file.read(256):
            total = crc32(chunk, total)
    gc.collect()
    return total
def _forget():
    for name in list(sys.modules):
        if name.startswith("onprobe_"):
            del sys.modules[name]
    for name in ("onprobe_edge", "harness", "ports", "table", "instrument"):
        globals().pop(name, None)
    while _scratch in sys.path:
        sys.path.remove(_scratch)
    gc.collect()
_home = os.getcwd().split("/{SCRATCH}")[0].rstrip("/") + "/"
_scratch = _home + "{SCRATCH}"
"""
ENTER_SCRATCH = "os.chdir(_scratch)\nsys.path.insert(0, _scratch)\n"
