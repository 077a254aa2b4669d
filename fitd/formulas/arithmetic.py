"""Arithmetic, from text to an expression.

Names and numbers are swapped for placeholders before `ast` sees the text. So a keyword can be a name, Unicode names
are not normalised, and Python's parser meets nothing but arithmetic.
"""

from __future__ import annotations

import ast
import cmath
import functools
import math
import re
import threading
from collections.abc import Iterator, Mapping
from typing import NoReturn

from fitd.errors import InvalidRequest, LimitExceeded, suggest
from fitd.formulas.expression import Expr, call, number, symbol
from fitd.formulas.functions import FUNCTIONS, SPELLINGS
from fitd.formulas.shorthands import SHORTHANDS
from fitd.formulas.splines import Spline
from fitd.values.limits import Limits

Tables = tuple[tuple[str, Spline], ...]

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?[jJ]?)"
    r"|(?P<operator>\*\*|[<>=!]=|&&?|\|\|?|(?!//)[-+*/<>(),]|(?:and|or)\b)"
    r"|(?P<name>[^\W\d][\w\u0300-\u036f]*)"
    r"|(?P<space>\s+)"
    r"|(?P<other>//|.)",
    re.DOTALL,
)
# Python binds & tighter than <, which would misread x > 0 & x < 1.
_LOGIC = {"&": "and", "&&": "and", "|": "or", "||": "or"}
_ADVICE = {
    "^": "write a power with **, as in x**2",
    "=": "give only the right-hand side, without 'y ='; to compare, use ==; end a named step with ;",
    ".": "a formula has no attributes or modules; write exp(x), not np.exp(x) or math.exp(x)",
    "//": "write floor(a/b)",
    "%": "write a - b*floor(a/b)",
    "−": "write a minus sign as -",
    **dict.fromkeys("×·", "write a product with *"),
    **dict.fromkeys("[]{}", "a formula has no subscripts or lists; write p1 for p[1], and group with ( )"),
    **dict.fromkeys("'\"", "a formula has no strings"),
}
_OPERATORS: dict[type, str] = {
    **{ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "pow", ast.And: "and", ast.Or: "or"},
    **{ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="},
}
_CHAINS = ((ast.Add, ast.Sub), (ast.Mult, ast.Div))
_lock = threading.Lock()  # CPython 3.11 shares the depth count of `ast.parse` between threads


def is_name(text: object) -> bool:
    """Whether a formula would read `text` as one variable or parameter."""
    return isinstance(text, str) and text.isidentifier() and text not in ("pi", "and", "or")


class Reader:
    """Of one span of the text. `steps` are the names that earlier parts have defined."""

    def __init__(
        self, text: str, span: tuple[int, int], field: str, limits: Limits, tables: Tables, steps: Mapping[str, Expr]
    ) -> None:
        self.text, self.field, self.limits, self.tables, self.steps = text, field, limits, dict(tables), steps
        self.tokens = [token for token in _TOKEN.finditer(text, *span) if token.lastgroup != "space"]
        self.names: dict[str, None] = {}

    def refuse(self, problem: str, token: re.Match[str] | None = None) -> NoReturn:
        if token is not None:
            excerpt = self.text[max(token.start() - 20, 0) : token.start() + 20]
            problem += f" (character {token.start() + 1}, in {excerpt!r})"
        raise InvalidRequest(f"{self.field}: {problem}", self.field)

    def words(self) -> Iterator[str]:
        """What `ast` reads for each token. `_7` stands for token 7."""
        for token in self.tokens:
            if token.lastgroup == "other":
                advice = _ADVICE.get(token[0], "a formula holds only numbers, names, arithmetic and functions")
                self.refuse(f"{token[0]!r} is not allowed; {advice}", token)
        opened: list[re.Match[str]] = []
        before = None
        for index, token in enumerate(self.tokens):
            if token[0] == "(":
                opened.append(token)
                self.limits.check("max_formula_depth", len(opened), "levels of nesting", self.field)
            elif token[0] == ")":
                if not opened:
                    self.refuse("a ')' closes nothing", token)
                opened.pop()
            if before is not None:
                self.check_neighbours(before, token)
            yield _LOGIC.get(token[0], token[0]) if token.lastgroup == "operator" else f"_{index}"
            before = token
        if opened:
            self.refuse("a '(' is never closed", opened[-1])

    def check_neighbours(self, before: re.Match[str], token: re.Match[str]) -> None:
        ends_value = before.lastgroup != "operator" or before[0] == ")"
        starts_value = token.lastgroup != "operator" or (token[0] == "(" and before.lastgroup != "name")
        if ends_value and starts_value:
            if token[0] == "if":
                self.refuse("write a choice as where(condition, a, b)", token)
            self.refuse(f"an operator is missing before {token[0][:40]!r}; write a product with *, as in 2*x", token)

    def syntax_tree(self) -> ast.expr:
        if not self.tokens:
            self.refuse("the formula is empty")
        words = list(self.words())
        source = " ".join(words)
        try:
            with _lock:
                return ast.parse(source, mode="eval").body
        except SyntaxError as error:
            if "too many nested" not in error.msg:
                token = self.tokens[source.count(" ", 0, error.offset - 1) if error.offset else -1]
                self.refuse(f"the formula is incomplete or malformed at {token[0][:40]!r}", token)
        except (RecursionError, MemoryError):
            pass
        raise LimitExceeded(
            f"{self.field}: the formula nests too deeply to be read (max_formula_depth = "
            f"{self.limits.max_formula_depth}); put parentheses around parts of a chain of thousands of terms",
            self.field,
        )

    def build(self, tree: ast.expr) -> Expr:
        built: dict[ast.expr, Expr] = {}
        stack = [(tree, 0, False)]
        while stack:
            node, depth, expanded = stack.pop()
            operands = self.operands(node)
            if expanded:
                built[node] = expr = self.combine(node, [built.pop(operand) for operand in operands])
                if expr.op == "number" and not cmath.isfinite(expr.value):
                    first = next(part for part in ast.walk(node) if isinstance(part, ast.Name))
                    self.refuse(f"a constant term is {expr.value} in float64", self.token(first))
            else:
                self.limits.check("max_formula_depth", depth, "levels of nesting", self.field)
                stack.append((node, depth, True))
                stack.extend((part, depth + (not _continues(node, part)), False) for part in reversed(operands))
        return built[tree]

    def token(self, node: ast.Name) -> re.Match[str]:
        return self.tokens[int(node.id[1:])]

    def operands(self, node: ast.expr) -> list[ast.expr]:
        """The allow-list: any other kind of node is refused."""
        match node:
            case ast.Name():
                return []
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return [node.operand]
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return [node.left, node.right]
            case ast.BoolOp():
                return node.values
            case ast.Compare():
                return [node.left, *node.comparators]
            case ast.Call(func=ast.Name(), keywords=[]):
                return node.args
            case ast.Tuple():
                self.refuse("a comma belongs between a function's arguments, and parentheses cannot be empty")
        self.refuse("* and ** need a value on each side")

    def combine(self, node: ast.expr, args: list[Expr]) -> Expr:
        match node:
            case ast.Name():
                return self.leaf(self.token(node))
            case ast.UnaryOp():
                return -args[0] if isinstance(node.op, ast.USub) else args[0]
            case ast.BinOp() | ast.BoolOp():
                return functools.reduce(functools.partial(call, _OPERATORS[type(node.op)]), args)
            case ast.Compare():
                tests = (call(_OPERATORS[type(op)], a, b) for op, a, b in zip(node.ops, args, args[1:], strict=False))
                return functools.reduce(functools.partial(call, "and"), tests)
        assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        return self.apply(self.token(node.func), args)

    def leaf(self, token: re.Match[str]) -> Expr:
        word = token[0]
        if token.lastgroup == "number":
            return number(complex(word) if word[-1] in "jJ" else float(word))
        if word == "pi":
            return number(math.pi)
        if not is_name(word):
            self.refuse(f"{word[:40]!r} is not a name; write a power with **, as in x**2", token)
        if word in self.steps:
            return self.steps[word]
        self.names[word] = None
        return symbol(word)

    def apply(self, token: re.Match[str], args: list[Expr]) -> Expr:
        name = token[0]
        if name in self.tables:
            if len(args) != (spline := self.tables[name]).arity:
                self.refuse(f"the table {name} has {spline.arity} variable(s), not {len(args)}", token)
            return spline.applied(args)
        if name in SHORTHANDS:
            counts, meaning = SHORTHANDS[name]
            if len(args) not in counts:
                self.refuse(f"{name} takes {' or '.join(map(str, counts))} argument(s), not {len(args)}", token)
            return meaning(*args)
        if name not in SPELLINGS:
            known = [*SPELLINGS, *SHORTHANDS, *self.tables]
            self.refuse(f"unknown function {name[:40]!r} (a product needs *); {suggest(name, known)}", token)
        least, most = FUNCTIONS[SPELLINGS[name]].arguments
        if not least <= len(args) <= (most or len(args)):
            count = str(least) if least == most else f"{least} or {most or 'more'}"
            self.refuse(f"{name} takes {count} argument{'' if most == 1 else 's'}, not {len(args)}", token)
        return call(name, *args)


def _continues(node: ast.expr, operand: ast.expr) -> bool:
    """Whether `operand` is the earlier part of the same sum or product."""
    if not (isinstance(node, ast.BinOp) and isinstance(operand, ast.BinOp) and operand is node.left):
        return False
    return any(isinstance(node.op, chain) and isinstance(operand.op, chain) for chain in _CHAINS)
