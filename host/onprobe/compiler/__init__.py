"""Lower, fold, quantize, verify: from a calibration to the table that a probe runs."""
