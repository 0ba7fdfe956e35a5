"""New tables stay within what the first release's runtime can run, and the runtime stays small."""

import pytest

from onprobe_hil.modules import runtime_files
from onprobe_shared import layout, opcodes
from runtimes import need

CORE = """__init__ image table validate engine/__init__ engine/buffers engine/pointwise engine/viper
engine/kernel_log"""


def test_a_probe_of_the_first_release_knows_every_operation():
    """Before adding one, give `compile` a way to do without it, and let `update` say when a probe lacks it."""
    assert (layout.VERSION, len(opcodes.NAMES), len(opcodes.FUNCTIONS), len(opcodes.REDUCTIONS)) == (
        1,
        19,
        5,
        4,
    )


@pytest.mark.parametrize("architecture", ["armv6m", "armv7emsp", "xtensawin", "rv32imc"])
def test_the_runtime_for_the_core_operations_is_under_24_kb(architecture):
    need("micropython")
    files = runtime_files(architecture, False)
    kernels = ["engine/thumb_fixed", "engine/thumb_floats"] if "arm" in architecture else ["engine/kernels"]
    names = [f"onprobe_edge/{name}" for name in CORE.split() + kernels]
    names += [f"onprobe_shared/{name}" for name in ("__init__", "flags", "layout", "opcodes")]
    assert sum(len(files[f"{name}.mpy"]) for name in names) < 24 * 1024
