"""Arithmetic on a study's parameters, such as "10 * (1 - p)". Parsed and interpreted, never executed."""

import ast
import functools
import math
import operator
from collections.abc import Callable, Mapping

from simq import checks
from simq.errors import InputError

MAX_FORMULA = 200

_BINARY: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_SIGNS = {ast.UAdd: 1.0, ast.USub: -1.0}
_SYMBOLS = frozenset("_.+-*/() ")


def evaluate(formula: str, parameters: Mapping[str, float]) -> float:
    """The value of a formula made of numbers, parameters, brackets and + - * / **."""
    try:
        value = _value(_parsed(formula), parameters, formula)
    except InputError:
        raise
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"the formula {checks.shown(formula)} has no finite value; check its parameters.")
    # A count such as "0.1 * n" must not miss a whole number by rounding.
    return float(round(value)) if math.isclose(value, round(value), rel_tol=1e-15) else value


@functools.lru_cache(maxsize=4096)
def _parsed(formula: str) -> ast.expr:
    if len(formula) > MAX_FORMULA:
        raise InputError(f"a formula has at most {MAX_FORMULA} characters; shorten {checks.shown(formula)}.")
    if not formula.isascii() or not all(char.isalnum() or char in _SYMBOLS for char in formula):
        raise _malformed(formula)
    try:
        return ast.parse(formula.strip(), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise _malformed(formula) from None


def _value(node: ast.expr, parameters: Mapping[str, float], formula: str) -> float:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return float(number)
        case ast.Name(id=name):
            try:
                return parameters[name]
            except KeyError:
                raise InputError(
                    f"the formula {checks.shown(formula)} uses `{name}`, which is not in [parameters]. "
                    f"{checks.suggestion(name, parameters)}"
                ) from None
        case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _SIGNS:
            return _SIGNS[type(sign)] * _value(operand, parameters, formula)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
            return _BINARY[type(op)](_value(left, parameters, formula), _value(right, parameters, formula))
    raise _malformed(formula)


def _malformed(formula: str) -> InputError:
    return InputError(
        f"{checks.shown(formula)} is no formula; use numbers, parameters, brackets and + - * / ** only."
    )
