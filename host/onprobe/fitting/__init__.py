"""Every way to get a Calibration: train, search, transfer, a pipeline, a sensor's file."""
