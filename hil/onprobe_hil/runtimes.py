"""The kinds of virtual board. The command line names them without loading any."""

RUNTIMES = ("numpy", "micropython", "ulab")
ALL_RUNTIMES = (*RUNTIMES, "pico")  # that one needs firmware, which no install brings
