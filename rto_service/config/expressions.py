"""Arithmetic over a unit's names. The text is parsed against a whitelist and never run as Python."""

import ast
import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from rto_service.text import suggest

MAX_LENGTH = 4000
MAX_NESTING = 30
UNKNOWN = 0.5  # the value of a condition that can be told neither true nor false
DECADES, TRIES = (-3, 4), 64  # values of any usual size, and so many that most expressions are defined at some

Functions = Mapping[str, Callable[..., Any]]

FUNCTIONS: Functions = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "min": np.minimum,
    "max": np.maximum,
}
_VARIADIC = ("min", "max")
_OPERATORS: dict[type[ast.AST], Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}

_equal = partial(math.isclose, rel_tol=2e-7)  # as near as a 32-bit tag comes to a decimal number
_COMPARISONS: dict[type[ast.AST], Callable[[Any, Any], Any]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: _equal,
    ast.NotEq: lambda first, second: not _equal(first, second),
}

_Term = Callable[[Mapping[str, Any], Functions], Any]


@dataclass(frozen=True)
class Expression:
    """A parsed expression. A comparison evaluates to its excess, which is positive when it is violated."""

    text: str
    names: frozenset[str]
    _term: _Term
    _parser: Callable[[str], "Expression"]
    equality: bool = False  # of a constraint. It evaluates to left minus right

    def __call__(self, values: Mapping[str, Any], functions: Functions = FUNCTIONS) -> Any:
        """Evaluate on numpy numbers or arrays, or on any type that `functions` handles."""
        with np.errstate(all="ignore"):
            return self._term(values, functions)

    def fails_at_zero(self, names: Collection[str]) -> bool:
        """Whether it loses its value when these are zero, whatever the others are, as a ratio does."""
        if self.names.isdisjoint(names):
            return False
        sizes = 10 ** np.random.default_rng(0).uniform(*DECADES, (len(self.names), TRIES))
        values = dict(zip(sorted(self.names), sizes, strict=True))
        zeros = {name: np.zeros(TRIES) for name in names}
        return bool(np.isfinite(self(values)).any() and not np.isfinite(self(values | zeros)).any())

    def __reduce__(self) -> tuple[Any, ...]:
        return self._parser, (self.text,)


def parse_formula(text: str) -> Expression:
    tree = _tree(text)
    if isinstance(tree, ast.Compare):
        raise ValueError("is a comparison. Give a formula here, and put limits under [constraints].")
    names: set[str] = set()
    term = _compile(tree, names, 0)
    return Expression(text, frozenset(names), term, parse_formula)


def parse_balance(text: str) -> Expression:
    """`left = right`, or a formula that is zero. It evaluates to the difference."""
    left, *right = re.split("==?", text)
    if len(right) > 1 or "<" in text or ">" in text:
        raise ValueError('is not one equation. Write it as "formula = formula".')
    sides, names = [_tree(side) for side in (left, *right)], set[str]()
    term = _compile(ast.BinOp(sides[0], ast.Sub(), sides[1]) if right else sides[0], names, 0)
    return Expression(text, frozenset(names), term, parse_balance)


def parse_constraint(text: str) -> Expression:
    tree = _tree(text)
    if not isinstance(tree, ast.Compare):
        raise ValueError('has no comparison. Write it as "formula <= limit" or "formula >= limit".')
    if len(tree.ops) > 1:
        raise ValueError("has more than one comparison. Write each limit as a constraint of its own.")
    if not isinstance(tree.ops[0], ast.LtE | ast.Lt | ast.GtE | ast.Gt | ast.Eq):
        raise ValueError("must compare with <=, >= or ==. Use one of those.")
    low, high = tree.left, tree.comparators[0]
    if isinstance(tree.ops[0], ast.GtE | ast.Gt):
        low, high = high, low
    names: set[str] = set()
    term = _compile(ast.BinOp(low, ast.Sub(), high), names, 0)
    return Expression(text, frozenset(names), term, parse_constraint, equality=isinstance(tree.ops[0], ast.Eq))


@lru_cache(maxsize=1024)
def sides_of(constraint: str) -> tuple[Expression, Expression]:
    """The side that is to be the lower, and the other."""
    tree = _tree(constraint)
    assert isinstance(tree, ast.Compare)
    sides = []
    for node in (tree.left, tree.comparators[0])[:: -1 if isinstance(tree.ops[0], ast.GtE | ast.Gt) else 1]:
        names: set[str] = set()
        term = _compile(node, names, 0)
        text = ast.get_source_segment(" ".join(constraint.split()), node) or ""
        sides.append(Expression(text, frozenset(names), term, parse_formula))
    return sides[0], sides[1]


def parse_condition(text: str) -> Expression:
    """Comparisons joined by and, or and not. It evaluates to 1, to 0, or to `UNKNOWN` where a value is missing."""
    names: set[str] = set()
    term = _compile_logic(_tree(text), names, 0)
    if not names:
        raise ValueError('uses no tag, so it never changes. Write it like "feed >= 0.5".')
    return Expression(text, frozenset(names), term, parse_condition)


def _compile_logic(node: ast.expr, names: set[str], depth: int) -> _Term:
    """With `UNKNOWN` halfway between false and true, `and` is the least of its parts and `or` the greatest."""
    if depth > MAX_NESTING:
        raise _too_deep()
    match node:
        case ast.BoolOp(op=op, values=operands):
            parts = [_compile_logic(operand, names, depth + 1) for operand in operands]
            join = min if isinstance(op, ast.And) else max
            return lambda values, functions: join(part(values, functions) for part in parts)
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            inner = _compile_logic(operand, names, depth + 1)
            return lambda values, functions: 1.0 - inner(values, functions)
        case ast.Name():
            return _compile_logic(ast.Compare(node, [ast.NotEq()], [ast.Constant(0)]), names, depth)
        case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
            sides = [_compile(_as_number(side), names, depth + 1) for side in (node.left, *node.comparators)]

            def compare(values: Mapping[str, Any], functions: Functions) -> float:
                numbers = [side(values, functions) for side in sides]
                if any(map(math.isnan, numbers)):
                    return UNKNOWN
                return float(
                    all(_COMPARISONS[type(op)](*pair) for op, pair in zip(ops, pairwise(numbers), strict=True))
                )

            return compare
    raise ValueError('is not a condition. Write it like "feed >= 0.5" or "burner == 2 and not tripped".')


def _as_number(side: ast.expr) -> ast.expr:
    """A switch may be compared with true or false, spelt as in TOML or as in Python."""
    word = ast.unparse(side).lower() if isinstance(side, ast.Name | ast.Constant) else ""
    return ast.Constant(int(word == "true")) if word in ("true", "false") else side


def _tree(text: str) -> ast.expr:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"has {len(text)} characters, over the limit of {MAX_LENGTH}. Shorten it.")
    if "^" in text:
        raise ValueError("uses ^. Write ** for a power.")
    if stray := set(text) & set("#'\"\\\0"):
        raise ValueError(f"contains {min(stray)!r}. Use only names, numbers, operators and brackets.")
    try:
        return ast.parse(" ".join(text.split()), mode="eval").body
    except SyntaxError as error:
        if "too many nested" in error.msg:
            raise _too_deep() from None
        raise ValueError(
            f"cannot be read near character {error.offset or len(text)}: {error.msg}. Check operators and brackets."
        ) from None
    except (RecursionError, MemoryError):
        raise _too_deep() from None


def _too_deep() -> ValueError:
    return ValueError(f"is nested deeper than the limit of {MAX_NESTING} levels. Simplify it.")


def _compile(node: ast.expr, names: set[str], depth: int) -> _Term:
    if depth > MAX_NESTING:
        raise _too_deep()
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            constant = _finite(value)
            return lambda values, functions: constant
        case ast.Name(id=name):
            names.add(name)
            return lambda values, functions: values[name]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
            inner, factor = _compile(node.operand, names, depth + 1), -1.0 if isinstance(sign, ast.USub) else 1.0
            return lambda values, functions: factor * inner(values, functions)
        case ast.BinOp(op=op) if type(op) in _OPERATORS:
            return _compile_chain(node, names, depth)
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            _check_call(name, len(node.args))
            parts = [_compile(argument, names, depth + 1) for argument in node.args]
            if name in _VARIADIC:
                return lambda values, functions: reduce(functions[name], (part(values, functions) for part in parts))
            return lambda values, functions: functions[name](parts[0](values, functions))
    raise ValueError(
        f"contains something that is not arithmetic ({type(node).__name__}). "
        f"Use names, numbers, + - * / **, brackets and {', '.join(FUNCTIONS)}."
    )


def _compile_chain(node: ast.expr, names: set[str], depth: int) -> _Term:
    """A run such as a + b - c is one level, however long it is."""
    links = []
    while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        links.append((_OPERATORS[type(node.op)], _compile(node.right, names, depth + 1)))
        node = node.left
    first = _compile(node, names, depth + 1)
    links.reverse()

    def chain(values: Mapping[str, Any], functions: Functions) -> Any:
        total = first(values, functions)
        for apply, term in links:
            total = apply(total, term(values, functions))
        return total

    return chain


def _finite(value: float) -> np.float64:
    if abs(value) > 1e308 or not math.isfinite(value):
        raise ValueError("contains a number that is too large. Rescale it.")
    return np.float64(value)


def _check_call(name: str, count: int) -> None:
    if name not in FUNCTIONS:
        raise ValueError(f"calls {name}, which is not a known function. {suggest(name, FUNCTIONS)}")
    if name in _VARIADIC and count < 2:
        raise ValueError(f"calls {name} with {count} argument(s). Give it two or more.")
    if name not in _VARIADIC and count != 1:
        raise ValueError(f"calls {name} with {count} arguments. Give it one.")
