"""Write a calibration's whole chain as an ONNX or a TFLite model."""

from onprobe.exporting.build import export

__all__ = ["export"]
