"""Choose events by their name, or by a query such as `task == 'anti' and correct`.

A query is read with Python's grammar, but never run: it can only compare columns and values.
"""

import ast
import operator
import re
from collections.abc import Callable, Collection
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from protocols.errors import OculabError, did_you_mean, listing

_EXAMPLE = 'Write an event\'s name, or a query such as "task == \'anti\' and correct" or "missing(response)".'
_MOST_SHOWN = 6
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt,
    ast.GtE: operator.ge, ast.Add: operator.add, ast.Sub: operator.sub, ast.Div: operator.truediv,
}  # fmt: skip


class BadQuery(OculabError):
    """A query or a name does not fit this recording."""


class UnknownName(BadQuery):
    """No event has this name. Another file of the same session may have such events."""


def names_meant(text: str, known: Collection[str]) -> list[str]:
    """Return the event of this name. Without one, return those that have it as a part, as "left" is of "cue/left"."""
    if text in known:
        return [text]
    wanted = set(text.split("/"))
    return [name for name in known if wanted <= set(name.split("/")) or name.split() == text.split()]


def select(text: str, events: pd.DataFrame, known: Collection[str]) -> np.ndarray:
    """Return a mask of the events that `text` chooses. An event that lacks a value of the query is not chosen."""
    names = names_meant(text, known)
    if names:
        return events["event"].isin(names).to_numpy()
    if text not in events and not re.search(r"[=<>`(&|~]|\b(and|or|not|in)\b", text):
        hint = did_you_mean(text, known)
        if text.lower().startswith("bad"):
            hint = f"As in MNE, a label that begins with 'bad' marks bad data, so give it another name. {hint}"
        raise UnknownName(f"there is no event or column '{text}'. {hint}")
    try:
        return _Query(text, events, known).mask()
    except (SyntaxError, RecursionError, MemoryError):
        raise BadQuery(f'"{text}" cannot be read. {_EXAMPLE}') from None
    except (TypeError, ValueError, ZeroDivisionError):
        raise BadQuery(f'"{text}" mixes texts, numbers and truth values. {_EXAMPLE}') from None


class _Query:
    def __init__(self, text: str, events: pd.DataFrame, known: Collection[str]) -> None:
        self._text = text
        self._events = events
        self._known = known
        self._quoted: dict[str, str] = {}

    def mask(self) -> np.ndarray:
        source = re.sub(r"`([^`]+)`", self._stand_in, self._text).strip()
        truth = self._truth(ast.parse(source, mode="eval").body)
        return truth.fillna(False).to_numpy(bool)

    def _stand_in(self, match: re.Match[str]) -> str:
        """As in pandas, a column's name may stand in backticks."""
        name = f"_quoted_{len(self._quoted)}"
        self._quoted[name] = match[1]
        return name

    def _truth(self, node: ast.expr) -> pd.Series:
        match node:
            case ast.BoolOp(op, values):
                return reduce(operator.and_ if isinstance(op, ast.And) else operator.or_, map(self._truth, values))
            case ast.BinOp(left, ast.BitAnd() | ast.BitOr() as op, right):
                return self._truth(ast.BoolOp(ast.And() if isinstance(op, ast.BitAnd) else ast.Or(), [left, right]))
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return ~self._truth(operand)
            case ast.Call(ast.Name("missing"), [column], []) | ast.Call(ast.Attribute(column, "isna"), [], []):
                return pd.Series(self._value(column), self._events.index).isna().astype("boolean")
            case ast.Compare(left, ops, others):
                return reduce(operator.and_, map(self._compare, [left, *others], ops, others))
            case ast.Name(name) if self._quoted.get(name, name) not in self._events and name in self._known:
                return self._events["event"].eq(name).astype("boolean")
        return pd.Series(self._value(node), self._events.index).astype("boolean")

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> pd.Series:
        first = pd.Series(self._value(left), self._events.index)
        second = self._value(right)
        _require_comparable(first, second)
        if isinstance(op, ast.In | ast.NotIn):
            result = first.isin(second) == isinstance(op, ast.In)
        elif type(op) in _OPERATORS:
            both = first.notna() & pd.notna(second)
            known = second[both] if isinstance(second, pd.Series) else second
            return _OPERATORS[type(op)](first[both], known).astype("boolean").reindex(first.index)
        else:
            raise SyntaxError
        return result.astype("boolean").mask(first.isna())

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(str() | int() | float() as value):
                return value
            case ast.Name("true" | "false" as word) if word not in self._events:
                return word == "true"
            case ast.Name(name):
                return self._column(self._quoted.get(name, name))
            case ast.List(items) | ast.Tuple(items):
                return [self._value(item) for item in items]
            case ast.UnaryOp(ast.USub(), operand):
                return -self._value(operand)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(left), self._value(right))
            case ast.Call(ast.Name("abs"), [argument], []):
                return abs(self._value(argument))
        raise SyntaxError

    def _column(self, name: str) -> pd.Series:
        if name == "trial_type" and name not in self._events:  # BIDS calls an event's name so.
            name = "event"
        if name in ("response", "rt_s", "correct") and name not in self._events:
            raise BadQuery(f"no trial has a value for '{name}'. A task of your own can set row[\"{name}\"].")
        if name not in self._events:
            advice = did_you_mean(name, self._events.columns)
            raise BadQuery(f"there is no column '{name}'. {advice} A text needs quotes, as in task == 'anti'.")
        return self._events[name]


def _require_comparable(column: pd.Series, wanted: Any) -> None:
    """Refuse to compare texts with numbers, since `!=` would then choose every event."""
    kinds = {isinstance(value, str) for value in column.dropna()}
    for value in [] if isinstance(wanted, pd.Series) else wanted if isinstance(wanted, list) else [wanted]:
        if kinds == {not isinstance(value, str)}:
            raise BadQuery(f"{value!r} cannot be compared with {_describe(column)}. Only texts have quotes.")


def _describe(column: pd.Series) -> str:
    values = column.dropna()
    if values.dtype.kind in "if" and values.nunique() > _MOST_SHOWN:
        return f"{column.name}, which is from {values.min():.3g} to {values.max():.3g}"
    shown = dict.fromkeys(repr(value) for value in values.tolist())
    return f"{column.name}, which is {listing(shown, _MOST_SHOWN)}"


def columns_in(text: str, events: pd.DataFrame) -> str:
    """Say what the columns that a query uses hold, for a query that chose nothing. Return "" for an event's name."""
    words = re.findall(r"`([^`]+)`|'[^']*'|(\w+)", text)
    used = dict.fromkeys(quoted or plain for quoted, plain in words if (quoted or plain) in events)
    return f" It uses {'; '.join(_describe(events[name]) for name in used)}." if used else ""
