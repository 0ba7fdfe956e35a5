"""Every way to get a Calibration: train, transfer, a pipeline, a sensor's file."""
