"""Write a calibration's whole chain as an ONNX or a TFLite model, and load one to measure with."""
