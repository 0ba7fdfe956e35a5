"""The virtual Pico: MicroPython's own firmware in an emulated RP2040. `emulator/` holds the JavaScript."""
