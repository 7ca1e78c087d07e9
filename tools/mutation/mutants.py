"""Cosmic Ray's mutants of a source file."""

import ast
import difflib
import re
from collections.abc import Iterator
from dataclasses import dataclass

from cosmic_ray.ast import ast_nodes, get_ast
from cosmic_ray.mutating import mutate_code
from cosmic_ray.plugins import get_operator, operator_names

Position = tuple[int, int]


@dataclass(frozen=True)
class Mutant:
    path: str
    original: str
    operator: str
    occurrence: int
    line: int
    #: The lines of its statement. None outside a function's body, where importing runs it.
    statement: range | None

    def code(self) -> str:
        return str(mutate_code(self.original, get_operator(self.operator)(), self.occurrence))

    def compiles(self) -> bool:
        """Cosmic Ray writes a few that do not, and no test deserves the credit for those."""
        try:
            compile(self.code(), self.path, "exec")
        except SyntaxError:
            return False
        return True

    def diff(self) -> str:
        before, after = (text.splitlines(keepends=True) for text in (self.original, self.code()))
        return "".join(difflib.unified_diff(before, after, f"a/{self.path}", f"b/{self.path}", n=2))


def mutants_of(path: str, source: str, skip_operators: list[str]) -> Iterator[Mutant]:
    tree, nodes = ast.parse(source), list(ast_nodes(get_ast(source)))
    lines = source.split("\n")
    annotations = [
        annotation
        for node in ast.walk(tree)
        for field in ("annotation", "returns")
        if (annotation := getattr(node, field, None))
    ]
    statements = [
        node
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for outermost in function.body
        for node in ast.walk(outermost)
        if isinstance(node, ast.stmt)
    ]
    for name in operator_names():
        operator_class = get_operator(name)
        if operator_class.arguments() or any(re.search(skip, name) for skip in skip_operators):
            continue
        operator = operator_class()
        starts = (start for node in nodes for start, _ in operator.mutation_positions(node))
        for occurrence, (line, column) in enumerate(starts):
            # Python's own parser counts columns in bytes.
            position = line, len(lines[line - 1][:column].encode())
            if any(_contains(annotation, position) for annotation in annotations):
                continue
            around = [
                range(node.lineno, _end(node)[0] + 1)
                for node in statements
                if _contains(node, position)
            ]
            yield Mutant(path, source, name, occurrence, line, min(around, key=len, default=None))


def _end(node: ast.expr | ast.stmt) -> Position:
    return node.end_lineno or node.lineno, node.end_col_offset or node.col_offset


def _contains(node: ast.expr | ast.stmt, position: Position) -> bool:
    return (node.lineno, node.col_offset) <= position < _end(node)
