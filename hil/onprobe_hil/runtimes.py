"""The kinds of virtual board. The command line names them without loading any."""

RUNTIMES = ("numpy", "micropython", "ulab")
