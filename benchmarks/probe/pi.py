"""The contenders on CPython. Each loads from files, so that its memory can be measured in a process of its own."""

import io
import pickle
import sys
from pathlib import Path

import numpy as np

FULL_LIGHT = 60000.0


def absorbance(line):
    return np.log10(FULL_LIGHT / np.array(line.split(b","), dtype=np.float32))


def ours(folder):
    """Like the others, gives its file and its calls for a spectrum and for a batch. Each gives the value first."""
    import onprobe_edge

    table = onprobe_edge.load(folder / "table.opt")
    return "table.opt", table.predict, table.predict_batch


def our_frames(folder, line):
    import onprobe_edge
    from onprobe_edge.instruments import open_instrument

    wire = io.BytesIO(line)
    instrument = open_instrument("lines", wire, onprobe_edge.load(folder / "counts.opt"), from_start=True)

    def measure():
        wire.seek(0)
        return instrument.measure()

    return measure


def scikit_learn(folder):
    pipeline, centre = pickle.loads((folder / "pipeline.pickle").read_bytes())
    steps, model = pipeline[:-1], pipeline[-1]

    def batch(spectra):
        if centre is None:
            return pipeline.predict(spectra)
        centred = steps.transform(spectra) - centre
        scores = centred @ model.x_rotations_
        residual = centred - scores @ model.x_loadings_.T
        values = scores @ model.y_loadings_[0] + model.intercept_
        return values[0], (scores**2 / variances).sum(axis=1), np.einsum("ij,ij->i", residual, residual)

    variances = None if centre is None else model.x_scores_.var(axis=0, ddof=1)
    return "pipeline.pickle", lambda x: batch(x[None]), batch


def onnx_runtime(folder):
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(folder / "chain.onnx", options)
    return (
        "chain.onnx",
        lambda x: session.run(None, {"x": x[None]}),
        lambda rows: session.run(None, {"x": rows}),
    )


def lite_rt(folder):
    from ai_edge_litert.interpreter import Interpreter

    model = Interpreter(str(folder / "export.tflite"), num_threads=1)
    model.allocate_tensors()
    spectrum, value = model.get_input_details()[0]["index"], model.get_output_details()[0]["index"]

    def predict(x):
        model.set_tensor(spectrum, x[None])
        model.invoke()
        return model.get_tensor(value)

    return "export.tflite", predict, None


def bare_dot(folder):
    vector = np.load(folder / "spectrum.npy")
    return None, vector.dot, lambda rows: rows @ vector


CONTENDERS = {
    "onprobe": ours,
    "chemotools + scikit-learn": scikit_learn,
    "ONNX Runtime": onnx_runtime,
    "LiteRT": lite_rt,
    "one dot product": bare_dot,
}

if __name__ == "__main__":
    place = Path(sys.argv[2])
    CONTENDERS[sys.argv[1]](place)[1](np.load(place / "spectrum.npy"))
    print(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
