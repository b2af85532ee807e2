"""A contract for the import linter, whose own contracts see modules but not the names in them."""

import ast
from collections.abc import Iterator
from pathlib import Path

from importlinter import Contract, ContractCheck, fields, output

_OF_NAMED_TUPLES = {"_replace", "_asdict", "_fields", "_make"}


class PrivateNames(Contract):
    """No module imports another's private name, or reads a private attribute that it does not define."""

    folder = fields.StringField()

    def check(self, graph: object, verbose: bool) -> ContractCheck:
        found = [
            f"{path}:{line}: {name}"
            for path in sorted(Path(str(self.folder)).rglob("*.py"))
            for line, name in trespasses(path)
        ]
        return ContractCheck(kept=not found, metadata={"found": found})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for place in check.metadata["found"]:
            output.print_error(place)


def trespasses(path: Path) -> Iterator[tuple[int, str]]:
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    own = _OF_NAMED_TUPLES | {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    own |= {node.attr for node in nodes if isinstance(node, ast.Attribute) and _is_inherited(node)}
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            yield from ((node.lineno, alias.name) for alias in node.names if _is_private(alias.name))
        elif isinstance(node, ast.Attribute) and _is_private(node.attr) and node.attr not in own:
            yield node.lineno, node.attr


def _is_private(name: str) -> bool:
    return name.startswith("_") and not name.endswith("__")


def _is_inherited(node: ast.Attribute) -> bool:
    return ast.unparse(node.value) in ("self", "cls", "super()")
