"""The expression language: text to a tree. Nothing that a user writes is ever run as Python."""

import ast
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from bayeschoice.errors import ModelError, suggestion

MOST_CHARACTERS = 20_000
MOST_DEPTH = 60

_FUNCTIONS = {"log": (1, 1), "exp": (1, 1), "sqrt": (1, 1), "min": (2, 50), "max": (2, 50)}
_OPERATORS: dict[type, str] = {
    ast.Mult: "*",
    ast.Div: "/",
    ast.Pow: "**",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "and",
    ast.Or: "or",
}
_TOKEN = re.compile(
    r"""`[^`]+` | '[^']*' | "[^"]*"
    | (?P<number> (?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+) (?:[eE][+-]?[0-9]+)? )
    | (?: \w | \{alt\} | [^\x00-\x7f\s] )+""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Node:
    """A part of an expression, which knows its place in the text."""

    source: str
    start: int
    end: int

    @property
    def text(self) -> str:
        return self.source[self.start : self.end]

    def marked(self, message: str) -> str:
        """The message, then the expression with this part underlined."""
        left = max(0, self.start - 50)
        line = re.sub(r"\s", " ", self.source[left : min(self.end, self.start + 60) + 30])
        width = max(1, min(self.end - self.start, 60))
        return f"{message}\n    {line}\n    {' ' * (self.start - left)}{'^' * width}"


@dataclass(frozen=True)
class Number(Node):
    value: float


@dataclass(frozen=True)
class Text(Node):
    value: str


@dataclass(frozen=True)
class Name(Node):
    name: str
    quoted: bool
    index: tuple["Name | Number | Text", ...] = ()


@dataclass(frozen=True)
class Apply(Node):
    operation: str
    arguments: tuple[Node, ...]


def names(node: Node) -> Iterator[Name]:
    """Every name in a tree, apart from those in square brackets."""
    if isinstance(node, Name):
        yield node
    elif isinstance(node, Apply):
        for argument in node.arguments:
            yield from names(argument)


@lru_cache(maxsize=1024)
def parse(source: str) -> Node:
    """The tree of an expression, or a `ModelError` that marks the mistake."""
    if len(source) > MOST_CHARACTERS:
        raise ModelError(
            f"An expression has {len(source):,} characters, and the limit is {MOST_CHARACTERS:,}. "
            "Shorten it with b_name[alt] and b_name[column], or compute parts of it as columns."
        )
    if not source.strip():
        raise ModelError("An expression is empty. Write 0 for a utility that has no terms.")
    masked = _masked(source)
    try:
        tree = ast.parse(masked.strip(), mode="eval").body
    except SyntaxError as error:
        place = min((error.offset or len(source)) - 1 + _indent(masked), len(source) - 1)
        hint = "Look for a missing operator or bracket; put backticks round a column name with spaces or signs."
        raise ModelError(Node(source, place, place + 1).marked(f"An expression cannot be read. {hint}")) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    return _Reader(source, _indent(masked)).read(tree, 0)


def _indent(text: str) -> int:
    return len(text) - len(text.lstrip())


def _masked(source: str) -> str:
    """Names and quoted text as runs of ``x``, so that Python's parser sees plain ASCII at the same places."""

    def mask(token: re.Match[str]) -> str:
        keep = token["number"] or token[0] in ("and", "or", "not")
        return token[0] if keep else "x" * len(token[0])

    masked = re.sub(r"\s", " ", _TOKEN.sub(mask, source))
    if stray := re.search(r"[^\w .,+\-*/()\[\]<>=!]|(?<=[0-9])x|(?<=[0-9]\.)x", masked):
        hints = {"^": "Write ** for a power.", "&": "Write 'and'.", "|": "Write 'or'.", "~": "Write 'not'."}
        hint = hints.get(stray[0], "Add the missing operator or quote, or put backticks round the column's name.")
        raise ModelError(Node(source, *stray.span()).marked(f"{source[stray.start()]!r} cannot stand here. {hint}"))
    return masked


def _too_deep() -> ModelError:
    return ModelError(f"An expression is nested more than {MOST_DEPTH} deep. Compute parts of it as columns.")


@dataclass(frozen=True)
class _Reader:
    source: str
    indent: int

    def read(self, node: ast.expr, depth: int) -> Node:
        if depth > MOST_DEPTH:
            raise _too_deep()
        place = (self.source, node.col_offset + self.indent, (node.end_col_offset or 0) + self.indent)
        here = Node(*place)

        def apply(operation: str, *arguments: ast.expr) -> Node:
            return Apply(*place, operation, tuple(self.read(argument, depth + 1) for argument in arguments))

        match node:
            case ast.Constant(value=int() | float()):
                if not math.isfinite(value := float(here.text)):
                    raise ModelError(here.marked("This number is too large. Use smaller units."))
                return Number(*place, value)
            case ast.Name():
                if here.text[0] in "'\"":
                    return Text(*place, here.text[1:-1])
                return Name(*place, here.text.strip("`"), here.text[0] == "`")
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return Apply(*place, "+", self._terms(node, depth))
            case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
                return apply(_OPERATORS[type(operator)], left, right)
            case ast.BoolOp(connective, values):
                return apply(_OPERATORS[type(connective)], *values)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.read(operand, depth + 1)
            case ast.UnaryOp(ast.USub() | ast.Not() as sign, operand):
                return apply("not" if isinstance(sign, ast.Not) else "neg", operand)
            case ast.Compare(left, comparisons, others):
                sides = [left, *others]
                links = [apply(_OPERATORS[type(sign)], *sides[i : i + 2]) for i, sign in enumerate(comparisons)]
                return links[0] if len(links) == 1 else Apply(*place, "and", tuple(links))
            case ast.Call(ast.Name() as function, arguments, []):
                return apply(_function(self.read(function, depth), len(arguments)), *arguments)
            case ast.Subscript(ast.Name() as base, inside):
                name = self.read(base, depth)
                parts = inside.elts if isinstance(inside, ast.Tuple) else [inside]
                index = [self.read(part, depth + 1) for part in parts]
                plain = tuple(part for part in index if isinstance(part, Name | Number | Text))
                nested = any(isinstance(part, Name) and part.index for part in plain)
                if isinstance(name, Name) and plain and len(plain) == len(index) and not nested:
                    return Name(*place, name.name, name.quoted, plain)
                raise ModelError(here.marked("Square brackets take alt, episode or the name of a column."))
            case ast.Attribute():
                raise ModelError(here.marked("Put backticks round a column name that has a dot in it."))
        raise ModelError(
            here.marked(f"This is not allowed. Use + - * / **, comparisons, and, or, not, {', '.join(_FUNCTIONS)}.")
        )

    def _terms(self, node: ast.expr, depth: int) -> tuple[Node, ...]:
        """A long sum as one flat list, so that its length does not count as depth."""
        terms = []
        while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            term = self.read(node.right, depth + 1)
            negated = isinstance(node.op, ast.Sub)
            terms.append(Apply(term.source, term.start, term.end, "neg", (term,)) if negated else term)
            node = node.left
        return (self.read(node, depth + 1), *reversed(terms))


def _function(name: Node, count: int) -> str:
    if name.text not in _FUNCTIONS:
        hint = suggestion(name.text, _FUNCTIONS) or f" The functions are {', '.join(_FUNCTIONS)}."
        raise ModelError(name.marked(f"There is no function {name.text!r}.{hint}"))
    least, most = _FUNCTIONS[name.text]
    if not least <= count <= most:
        wanted = "one argument" if most == 1 else f"{least} to {most} arguments"
        raise ModelError(name.marked(f"{name.text} takes {wanted}, not {count}."))
    return name.text
