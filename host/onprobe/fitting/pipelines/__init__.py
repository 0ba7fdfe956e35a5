"""Compile a fitted scikit-learn pipeline as it is."""

from onprobe.fitting.pipelines.calibrate import calibrate_pipeline, compile_pipeline

__all__ = ["calibrate_pipeline", "compile_pipeline"]
