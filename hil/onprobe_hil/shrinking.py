"""Make a module of the runtime take less of a board's heap, without a change in what it does or in its lines.

A board interns every name, even an argument's, so names that nothing else can see become _0, _1 and so on,
which all modules share. It interns short texts too, and gives each long one two blocks of heap, so a module's
rarely used texts become slices of one.
"""

import ast
import builtins
import io
import re
import symtable
import tokenize
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import count
from typing import Any

# No class in these modules has a subclass, and nothing outside a module uses its private names.
SEALED = ("onprobe_edge.service", "onprobe_shared.link")
# Only the runtime calls the functions of these modules, so it shows which arguments go by name.
INTERNAL = (*SEALED, "onprobe_edge.engine", "onprobe_edge.ops", "onprobe_edge.validate", "onprobe_edge.image")
# The classes of these modules inherit from no other of the runtime, so their private attributes meet no others.
BASES = ("onprobe_edge.table", "onprobe_edge.image", "onprobe_edge.instruments")
# These run at a start or for a host, and not for each frame.
RARE_MODULES = (".tables", ".states", ".slots", ".receiving", ".commands", ".validate", "._settings")
RARE_FUNCTIONS = (
    "__init__",
    "main",
    "start",
    "connect",
    "open_port",
    "open_instrument",
    "check_prefix",
    "_cell",
)

Edits = list[tuple[Any, str]]  # nodes, and the source that replaces each


class Shrinker:
    """`sources` holds every module of the runtime by its dotted name."""

    def __init__(self, sources: dict[str, bytes]) -> None:
        self._sources = sources

    def shrunk(self, source: bytes, module: str) -> bytes:
        source = _with_shared_names(source, self._own_names(source, module))
        source = self._with_numbered_arguments(source, module.startswith(INTERNAL))
        return _with_one_text(source, module.endswith(RARE_MODULES), self._names)

    def _own_names(self, source: bytes, module: str) -> set[str]:
        """Those that nothing outside the module can mean."""
        tree = ast.parse(source)
        private = set(re.findall(r"\b_[a-z]\w*", source.decode()))
        defined = {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}
        defined |= {name for node in tree.body for name in assigned(node)}
        own = private if module in BASES else private & defined
        if module.startswith(INTERNAL):
            read = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load)}
            own = own | set(filter(str.isupper, defined & read))
        own = {name for name in own if self._modules_naming[name] == 1}
        return own | private if module.startswith(SEALED) else own

    def _with_numbered_arguments(self, source: bytes, is_internal: bool) -> bytes:
        edits: Edits = []
        reserved = {*symtable.symtable(source.decode(), "", "exec").get_identifiers(), *dir(builtins), "self"}
        for function in _outermost_functions(ast.parse(source)):
            is_private = function.name.startswith("_") and not function.name.endswith("__")
            if not (is_internal or is_private) or _is_decorated(function, "asm_"):
                continue
            nodes = list(ast.walk(function))
            arguments = {node.arg for node in nodes if isinstance(node, ast.arg)}
            otherwise_bound = {name for node in nodes for name in _other_bindings(node)}
            taken = arguments | otherwise_bound | {node.id for node in nodes if isinstance(node, ast.Name)}
            free = (name for number in count() if (name := f"_{number}") not in taken)
            new = dict(
                zip(sorted(arguments - self._keywords - reserved - otherwise_bound), free, strict=False)
            )
            for node in nodes:
                if isinstance(node, ast.Name) and node.id in new:
                    edits.append((node, new[node.id]))
                elif isinstance(node, ast.arg) and node.arg in new:
                    node.end_lineno, node.end_col_offset = node.lineno, node.col_offset + len(node.arg)
                    edits.append((node, new[node.arg]))
        return edited(source, edits)

    @cached_property
    def _modules_naming(self) -> Counter[str]:
        texts = (f"{module} {source.decode()}" for module, source in self._sources.items())
        return Counter(name for text in texts for name in set(re.findall(r"\w+", text)))

    @cached_property
    def _names(self) -> set[str]:
        trees = map(ast.parse, self._sources.values())
        return {node.attr for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Attribute)}

    @cached_property
    def _keywords(self) -> set[str | None]:
        trees = map(ast.parse, self._sources.values())
        return {node.arg for tree in trees for node in ast.walk(tree) if isinstance(node, ast.keyword)}


def assigned(node: ast.AST) -> set[str]:
    if not isinstance(node, ast.Assign):
        return set()
    return {each.id for target in node.targets for each in ast.walk(target) if isinstance(each, ast.Name)}


def edited(source: bytes, edits: Edits) -> bytes:
    lines = source.splitlines(keepends=True)
    for node, text in sorted(edits, key=lambda edit: (edit[0].lineno, edit[0].col_offset), reverse=True):
        first, last = node.lineno - 1, node.end_lineno - 1
        line = lines[first][: node.col_offset] + text.encode() + lines[last][node.end_col_offset :]
        lines[first : last + 1] = [line] + [b"\n"] * (last - first)
    return b"".join(lines)


def _with_shared_names(source: bytes, own: set[str]) -> bytes:
    numbers: dict[str, int] = {}
    lines = source.decode().splitlines(keepends=True)
    for token in reversed(list(tokenize.tokenize(io.BytesIO(source).readline))):
        if token.type == tokenize.NAME and token.string in own:
            (row, start), end = token.start, token.end[1]
            number = numbers.setdefault(token.string, len(numbers))
            lines[row - 1] = f"{lines[row - 1][:start]}_{number}{lines[row - 1][end:]}"
    return "".join(lines).encode()


def _with_one_text(source: bytes, is_rare: bool, names: set[str]) -> bytes:
    """The compiler keeps equal constants once. A slice allocates, so code that runs often gives only its prose.

    `names` are interned in any case.
    """
    found: list[tuple[ast.AST, str]] = []
    for function in _outermost_functions(ast.parse(source)):
        if not _is_decorated(function, "micropython"):
            takes_all = is_rare or function.name in RARE_FUNCTIONS
            texts = (pair for statement in function.body for pair in _texts(statement))
            found += [
                (node, text) for node, text in texts if _is_prose(text) or (takes_all and text not in names)
            ]
    whole = "".join(dict.fromkeys(text for _, text in found))
    places = ((node, whole.index(text), len(text)) for node, text in found if len(text) < len(whole))
    return edited(source, [(node, f"{whole!r}[{at}:{at + size}]") for node, at, size in places])


def _is_prose(text: str) -> bool:
    return bool(re.search(r"[a-z:] [a-z%]", text))


def _texts(node: ast.AST) -> Iterator[tuple[ast.AST, str]]:
    """Without docstrings and annotations, which the compiler drops."""
    if isinstance(node, ast.Constant):
        if isinstance(node.value, str) and node.value and node.value.isascii():
            yield node, node.value
    elif not isinstance(node, ast.JoinedStr) and not (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    ):
        annotations = (getattr(node, "annotation", None), getattr(node, "returns", None))
        for child in ast.iter_child_nodes(node):
            if child not in annotations:
                yield from _texts(child)


def _outermost_functions(node: ast.AST) -> Iterator[ast.FunctionDef]:
    for child in ast.iter_child_nodes(node):
        yield from [child] if isinstance(child, ast.FunctionDef) else _outermost_functions(child)


def _is_decorated(function: ast.FunctionDef, word: str) -> bool:
    return any(word in ast.unparse(decorator) for decorator in function.decorator_list)


def _other_bindings(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Global | ast.Nonlocal):
        return node.names
    if isinstance(node, ast.alias):
        return [node.asname or node.name]
    if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.ExceptHandler):
        return [node.name or ""]
    return []
