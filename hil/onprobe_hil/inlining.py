"""Put the values of the runtime's constants in the place of their names, before it is compiled for a board.

Each name costs a board an interned string, and an entry in every module that imports it. MicroPython's own
`const` does this only within one module. Every line keeps its number, so that tracebacks stay true.
"""

import ast
import builtins
import io
import re
import symtable
import tokenize
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from itertools import count
from typing import Any

# Users' programs import these modules' constants, so their definitions stay.
PUBLIC = ("onprobe_shared.flags",)
# No class in these modules has a subclass, and nothing outside a module uses its private names.
SEALED = ("onprobe_edge.service", "onprobe_shared.link")
# Only the runtime calls the functions of these modules, so it shows which arguments go by name.
INTERNAL = (*SEALED, "onprobe_edge.engine", "onprobe_edge.ops", "onprobe_edge.validate", "onprobe_edge.image")
# The classes of these modules inherit from no other of the runtime, so their private attributes meet no others.
BASES = ("onprobe_edge.table", "onprobe_edge.image", "onprobe_edge.instruments")
_PURE = {"__builtins__": {"len": len, "range": range}}


class Inliner:
    """`sources` holds every module of the runtime by its dotted name."""

    def __init__(self, sources: dict[str, bytes]) -> None:
        self._sources = sources
        self._known: dict[str, dict[str, Any]] = {}

    def inlined(self, source: bytes, module: str = "") -> bytes:
        """`source` is that of `module`, or of a script that uses the runtime."""
        tree = ast.parse(source)
        own = self._constants(module) if module else {}
        values, modules = self._imported(tree)
        values |= own
        edits: list[tuple[Any, str]] = []
        used: set[str] = set()
        imports: list[ast.ImportFrom] = []

        def visit(node: ast.AST) -> None:
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load) and node.id in values:
                edits.append((node, f"({values[node.id]!r})"))
            elif isinstance(node, ast.Name):
                used.add(node.id)
            elif (
                isinstance(node, ast.Attribute)
                and isinstance(node.value, ast.Name)
                and node.attr in (theirs := modules.get(node.value.id, {}))
            ):
                edits.append((node, f"({theirs[node.attr]!r})"))
            elif isinstance(node, ast.ImportFrom):
                imports.append(node)
            elif _is_abstract(node, module) or (
                node in tree.body and module not in PUBLIC and set() < _assigned(node) <= own.keys()
            ):
                edits.append((node, "pass"))
            else:
                for child in ast.iter_child_nodes(node):
                    visit(child)

        visit(tree)
        for node in imports:
            needless = values.keys() | (modules.keys() - used)
            names = [alias for alias in node.names if (alias.asname or alias.name) not in needless]
            if len(names) < len(node.names):
                edits.append((node, ast.unparse(ast.ImportFrom(node.module, names, 0)) if names else "pass"))
        source = _edited(source, edits)
        if not module:
            return source
        source = _with_shared_names(source, cache(lambda name: self._is_own(name, module, tree)))
        return self._with_numbered_arguments(source, module.startswith(INTERNAL))

    def _is_own(self, name: str, module: str, tree: ast.Module) -> bool:
        """Whether nothing outside the module can mean this name."""
        is_private = bool(re.match("_[a-z]", name))
        if is_private and module.startswith(SEALED):
            return True
        if self._modules_naming[name] > 1:
            return False
        if name in {each for node in tree.body for each in _bound(node)}:
            is_read = any(
                isinstance(n, ast.Name) and n.id == name and isinstance(n.ctx, ast.Load)
                for n in ast.walk(tree)
            )
            return is_private or (name.isupper() and is_read and module.startswith(INTERNAL))
        return is_private and module in BASES

    @cached_property
    def _modules_naming(self) -> Counter[str]:
        texts = (f"{module} {source.decode()}" for module, source in self._sources.items())
        return Counter(name for text in texts for name in set(re.findall(r"\w+", text)))

    def _with_numbered_arguments(self, source: bytes, is_internal: bool) -> bytes:
        """A board interns the name of every argument, so those that nothing passes by name become _0, _1..."""
        tree, edits = ast.parse(source), list[tuple[Any, str]]()
        reserved = {*symtable.symtable(source.decode(), "", "exec").get_identifiers(), *dir(builtins), "self"}
        for function in _outermost_functions(tree):
            is_private = function.name.startswith("_") and not function.name.endswith("__")
            if not (is_internal or is_private) or "asm_" in "".join(
                map(ast.unparse, function.decorator_list)
            ):
                continue
            nodes = list(ast.walk(function))
            bound = {n.arg for n in nodes if isinstance(n, ast.arg)} - self._keywords - reserved
            # A name that is also bound or read in another way within the function keeps its spelling.
            bound -= {name for n in nodes for name in _other_bindings(n)}
            taken = {n.id for n in nodes if isinstance(n, ast.Name)} | {
                n.arg for n in nodes if isinstance(n, ast.arg)
            }
            taken |= {name for n in nodes for name in _other_bindings(n)}
            free = (name for number in count() if (name := f"_{number}") not in taken)
            new = dict(zip(sorted(bound), free, strict=False))
            for node in nodes:
                if isinstance(node, ast.Name) and node.id in new:
                    edits.append((node, new[node.id]))
                elif isinstance(node, ast.arg) and node.arg in new:
                    node.end_lineno, node.end_col_offset = node.lineno, node.col_offset + len(node.arg)
                    edits.append((node, new[node.arg]))
        return _edited(source, edits)

    @cached_property
    def _keywords(self) -> set[str | None]:
        trees = map(ast.parse, self._sources.values())
        return {node.arg for tree in trees for node in ast.walk(tree) if isinstance(node, ast.keyword)}

    def _constants(self, module: str) -> dict[str, Any]:
        """The capitalised integers and texts that a module computes from literals alone, and binds once."""
        if module not in self._known:
            found = self._known[module] = {}
            tree = ast.parse(self._sources.get(module, b""))
            stores = Counter(
                n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
            )
            scope: dict[str, Any] = {}
            for node in tree.body:
                if (names := _assigned(node)) and all(name.isupper() and stores[name] == 1 for name in names):
                    with suppress(NameError):  # it needs a module, so it may differ on the board
                        exec(compile(ast.Module([node], []), module, "exec"), _PURE, scope)
                        if all(isinstance(scope[name], int | str | bytes) for name in names):
                            found |= {name: scope[name] for name in names}
        return self._known[module]

    def _imported(self, tree: ast.Module) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """By their local names: imported constants, and the constants of imported modules."""
        values, modules = {}, {}
        for origin, alias in _aliases(tree):
            if f"{origin}.{alias.name}" in self._sources:
                modules[alias.asname or alias.name] = self._constants(f"{origin}.{alias.name}")
            elif alias.name in (theirs := self._constants(origin)):
                values[alias.asname or alias.name] = theirs[alias.name]
        return values, modules


def _with_shared_names(source: bytes, is_own: Callable[[str], bool]) -> bytes:
    """Call a module's private names _0, _1 and so on: modules then share their interned strings."""
    numbers: dict[str, int] = {}
    lines = source.decode().splitlines(keepends=True)
    for token in reversed(list(tokenize.tokenize(io.BytesIO(source).readline))):
        if token.type == tokenize.NAME and is_own(token.string):
            (row, start), end = token.start, token.end[1]
            number = numbers.setdefault(token.string, len(numbers))
            lines[row - 1] = f"{lines[row - 1][:start]}_{number}{lines[row - 1][end:]}"
    return "".join(lines).encode()


def _outermost_functions(node: ast.AST) -> Iterator[ast.FunctionDef]:
    for child in ast.iter_child_nodes(node):
        yield from [child] if isinstance(child, ast.FunctionDef) else _outermost_functions(child)


def _other_bindings(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Global | ast.Nonlocal):
        return node.names
    if isinstance(node, ast.alias):
        return [node.asname or node.name]
    if isinstance(node, ast.FunctionDef | ast.ClassDef | ast.ExceptHandler):
        return [node.name or ""]
    return []


def _aliases(tree: ast.Module) -> Iterator[tuple[str, ast.alias]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module:
            yield from ((node.module, alias) for alias in node.names)


def _is_abstract(node: ast.AST, module: str) -> bool:
    """A method that every engine replaces with its own."""
    if not isinstance(node, ast.FunctionDef) or not module.startswith("onprobe_edge.engine"):
        return False
    return ast.unparse(node.body[-1]) == "raise NotImplementedError"


def _bound(node: ast.AST) -> set[str]:
    return {node.name} if isinstance(node, ast.FunctionDef) else _assigned(node)


def _assigned(node: ast.AST) -> set[str]:
    if not isinstance(node, ast.Assign):
        return set()
    return {each.id for target in node.targets for each in ast.walk(target) if isinstance(each, ast.Name)}


def _edited(source: bytes, edits: list[tuple[Any, str]]) -> bytes:
    lines = source.splitlines(keepends=True)
    for node, text in sorted(edits, key=lambda edit: (edit[0].lineno, edit[0].col_offset), reverse=True):
        first, last = node.lineno - 1, node.end_lineno - 1
        line = lines[first][: node.col_offset] + text.encode() + lines[last][node.end_col_offset :]
        lines[first : last + 1] = [line] + [b"\n"] * (last - first)
    return b"".join(lines)
