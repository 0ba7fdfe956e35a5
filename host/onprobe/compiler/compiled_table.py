"""A compiled table, as the host holds it."""

import os

import numpy as np

import onprobe_edge
from onprobe.data.writing import write_file


class CompiledTable:
    """`data` are the bytes that a probe loads, and `edge` is those bytes on the edge runtime's NumPy engine."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.edge = onprobe_edge.load(data)

    @property
    def axis(self) -> np.ndarray:
        return np.array(list(self.edge.axis()))

    @property
    def extras(self) -> list[str]:
        return self.edge.extras

    def __len__(self) -> int:
        return len(self.data)

    def __repr__(self) -> str:
        return f"<table {self.edge.id}: {', '.join(self.edge.targets)}; {len(self)} bytes>"

    def save(self, path: str | os.PathLike[str]) -> None:
        write_file(path, self.data)
