"""The .opc file: a magic number, a version, and a ZIP of JSON and .npy arrays. Nothing in it is ever run."""

import io
import json
import math
import os
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy import sparse

from onprobe.calibration.scores import Score
from onprobe.calibration.targets import Target
from onprobe.data.spectra import Spectra
from onprobe.data.writing import write_file
from onprobe.errors import InputError
from onprobe.graph import Graph, Node
from onprobe.graph.nodes import MEANING
from onprobe_shared.opcodes import OPTIONAL

MAGIC = b"\x89OPC"
VERSION = 1
PREFIX = struct.Struct("<4sI")
INDEX = "calibration.json"
MOST_BYTES = 8 << 30  # unpacked
MOST_GROWTH, FREE_BYTES = (
    100,
    64 << 20,
)  # spectra hardly shrink, so more growth than this is not a calibration


def write_parts(path: str | os.PathLike[str], graph: Graph, spectra: Spectra, **plain: Any) -> None:
    """Write the fields of a Calibration."""
    place = {node: index for index, node in enumerate(graph.nodes)}
    document = {
        "nodes": [
            {
                "op": node.op,
                "size": node.size,
                "inputs": [place[x] for x in node.inputs],
                "settings": node.settings,
            }
            for node in graph.nodes
        ],
        "guards": [place[guard] for guard in graph.guards],
        "outputs": {name: place[node] for name, node in graph.outputs.items()},
        "spectra": {
            "values": spectra.values,
            "axis": spectra.axis,
            "ids": spectra.ids,
            "quantity": spectra.quantity,
            "axis_unit": spectra.axis_unit,
        },
        "columns": [[name, spectra.labels(name)] for name in spectra.properties],
        **plain,
        **{name: list(map(asdict, plain[name])) for name in ("targets", "scores")},
    }
    members: dict[str, bytes] = {}
    members[INDEX] = json.dumps(_packed(document, members), ensure_ascii=False, allow_nan=False).encode()
    content = io.BytesIO()
    content.write(PREFIX.pack(MAGIC, VERSION))
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():  # ZipInfo's fixed date keeps the bytes repeatable
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED, compresslevel=1)
    write_file(path, content.getvalue())


@contextmanager
def refusing_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} is damaged, or too large for this computer's memory") from None
    except Exception as error:  # noqa: BLE001  the parts fail in whatever way their libraries do
        raise InputError(f"{path} is damaged or truncated ({error!s:.200})") from None


def read_parts(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of a Calibration."""
    with open(path, "rb") as file:
        magic, version = PREFIX.unpack(file.read(PREFIX.size).ljust(PREFIX.size, b"\xff"))
        if magic != MAGIC:
            raise InputError(f"{path} is not an onprobe calibration; `onprobe train` makes one")
        if version != VERSION:
            raise InputError(
                f"{path} has format version {version}, and this onprobe reads version {VERSION}; update it"
            )
        with zipfile.ZipFile(file) as archive:
            limit = min(MOST_BYTES, FREE_BYTES + MOST_GROWTH * os.fstat(file.fileno()).st_size)
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise ValueError(f"it unpacks to more than {limit >> 20:,} MiB")
            unread = set(archive.namelist())
            document = json.loads(
                archive.read(INDEX), object_hook=lambda table: _unpacked(table, archive, unread)
            )
    nodes: list[Node] = []
    for node in document["nodes"]:
        if nodes and node["op"] not in (*MEANING, *OPTIONAL):
            raise InputError(
                f"{path} needs the operation {node['op']!r}, which this onprobe lacks; update it"
            )
        nodes.append(
            Node(node["op"], node["size"], tuple(nodes[at] for at in node["inputs"]), node["settings"])
        )
    outputs = {name: nodes[at] for name, at in document["outputs"].items()}
    return {
        "graph": Graph(nodes[0], tuple(nodes[at] for at in document["guards"]), outputs),
        "spectra": Spectra(**document["spectra"], properties=dict(document["columns"]), source=str(path)),
        "targets": [Target(**target) for target in document["targets"]],
        "scores": [Score(**score) for score in document["scores"]],
        **{name: document[name] for name in ("extras", "limits", "recipe", "details", "serial", "parent")},
    }


def _packed(value: Any, members: dict[str, bytes]) -> Any:
    """Plain JSON, with each array moved to a member of its own."""
    if sparse.issparse(value):
        return {"$sparse": _packed([value.data, value.indices, value.indptr, value.shape], members)}
    if isinstance(value, np.ndarray):
        name, content = f"{len(members)}.npy", io.BytesIO()
        np.lib.format.write_array(content, value.copy(order="C"), version=(1, 0), allow_pickle=False)
        members[name] = content.getvalue()
        return {"$array": name}
    if isinstance(value, dict):
        return {key: _packed(item, members) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_packed(item, members) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def _unpacked(table: dict[str, Any], archive: zipfile.ZipFile, unread: set[str]) -> Any:
    if "$float" in table:
        return float(table["$float"])
    if "$sparse" in table:
        *parts, shape = table["$sparse"]
        matrix = sparse.csr_array(tuple(parts), shape=tuple(shape), copy=True)
        matrix.check_format()
        return matrix
    if "$array" in table:
        if table["$array"] not in unread:
            raise ValueError("it names an array that is missing, or one array twice")
        unread.remove(table["$array"])
        content = io.BytesIO(archive.read(table["$array"]))
        np.lib.format.read_magic(content)
        shape, _, dtype = np.lib.format.read_array_header_1_0(content)
        # This takes no more memory than the bytes that exist.
        return np.frombuffer(content.read(), dtype).reshape(shape)
    return table
