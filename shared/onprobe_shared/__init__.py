"""What the host and the probe must agree on. Runs on MicroPython."""
