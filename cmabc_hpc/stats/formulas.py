"""Arithmetic on named columns, for derived parameters. Nothing in a study file is executed."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np

from cmabc_hpc.core.arrays import Array
from cmabc_hpc.core.words import suggest

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "abs", "sin", "cos")}


def evaluate(formula: str, columns: Mapping[str, Array]) -> Array:
    """Evaluate `formula`, or raise ValueError with the reason."""

    def value(node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number)
            case ast.Name(id=name) if name in columns:
                return columns[name]
            case ast.Name(id=name):
                raise ValueError(f"'{name}' is not a parameter. {suggest(name, columns)}")
            case ast.UnaryOp(op=sign, operand=operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(operand))
            case ast.BinOp(left=left, op=sign, right=right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](value(left), value(right))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](value(argument))
        raise ValueError(f"use only parameters, numbers, + - * / ** and {', '.join(_FUNCTIONS)}.")

    try:
        with np.errstate(all="ignore"):
            return np.asarray(value(ast.parse(formula.strip(), mode="eval").body))
    except SyntaxError:
        raise ValueError("write a formula such as 'sigma_8 * sqrt(Omega_m / 0.3)'.") from None
    except (RecursionError, MemoryError):
        raise ValueError("it has too many terms. Split it into several derived parameters.") from None
    except OverflowError:
        raise ValueError("a number in it is too large. Numbers end near 1e308.") from None
