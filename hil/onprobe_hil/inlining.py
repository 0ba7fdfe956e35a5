"""Put the values of the runtime's constants in the place of their names, before it is compiled for a board.

Each name costs a board an interned string, and an entry in every module that imports it. MicroPython's own
`const` does this only within one module. Every line keeps its number, so that tracebacks stay true.
"""

import ast
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from onprobe_hil.shrinking import Shrinker, assigned, edited

# Users' programs import these modules' constants, so their definitions stay.
PUBLIC = ("onprobe_shared.flags",)
_PURE = {"__builtins__": {"len": len, "range": range}}


class Inliner:
    """`sources` holds every module of the runtime by its dotted name."""

    def __init__(self, sources: dict[str, bytes]) -> None:
        self._sources, self._shrinker = sources, Shrinker(sources)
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
                node in tree.body and module not in PUBLIC and set() < assigned(node) <= own.keys()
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
        source = edited(source, edits)
        return self._shrinker.shrunk(source, module) if module else source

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
                if (names := assigned(node)) and all(name.isupper() and stores[name] == 1 for name in names):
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


def _aliases(tree: ast.Module) -> Iterator[tuple[str, ast.alias]]:
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module:
            yield from ((node.module, alias) for alias in node.names)


def _is_abstract(node: ast.AST, module: str) -> bool:
    """A method that every engine replaces with its own."""
    if not isinstance(node, ast.FunctionDef) or not module.startswith("onprobe_edge.engine"):
        return False
    return ast.unparse(node.body[-1]) == "raise NotImplementedError"
