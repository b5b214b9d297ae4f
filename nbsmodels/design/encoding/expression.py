"""Running the code of a term on columns, with transforms that remember their training."""

import ast
import importlib
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from nbsmodels.design.encoding.stateful import Memory, is_stateful
from nbsmodels.design.formula import transforms
from nbsmodels.errors import DataError, NBSError

# These look at other rows or fill gaps, so their result, not their input, says what is missing.
_SHIFTS = {"lag", "shift", "diff", "pct_change", "rolling", "expanding", "ewm", "ffill", "bfill"}
_FILLS = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_WATCH = "_watch_gaps"


class Functions(dict[str, Any]):
    """The caller's objects that some terms use. Modules are pickled by name."""

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {key: v.__name__ for key, v in self.items() if isinstance(v, ModuleType)}
        return _restore_functions, ({k: v for k, v in self.items() if k not in modules}, modules)


def _restore_functions(objects: dict[str, Any], modules: dict[str, str]) -> Functions:
    return Functions(objects | {key: importlib.import_module(m) for key, m in modules.items()})


class Expression:
    """Compiled code over the columns ``_0``, ``_1``, ..."""

    def __init__(self, code: str) -> None:
        tree = ast.parse(code, mode="eval")
        nodes = list(ast.walk(tree))
        names = [node for node in nodes if isinstance(node, ast.Name)]
        self.names = {node.id for node in names if transforms.column_number(node) is None}
        self.elementwise = transforms.is_elementwise(tree)
        self.unstorable = transforms.unstorable_part(tree)  # A part beyond the listed transforms
        self.has_logic = any(isinstance(node, transforms.LOGIC) for node in nodes)
        self._has_caret = any(isinstance(node, ast.BitXor) for node in nodes)
        self.shifts = any(_calls(node, _SHIFTS) for node in nodes)  # It reads other rows
        watcher = _GapWatcher()
        tree = ast.fix_missing_locations(watcher.visit(tree))
        self.direct = watcher.direct  # The columns that it reads in the same row
        self._code = compile(tree, "<formula>", "eval")

    def uses(self, context: Mapping[str, Any]) -> Functions:
        """Return those of the caller's objects that the code names."""
        return Functions({name: context[name] for name in self.names if name in context})

    def run(
        self, columns: Sequence[Any], label: str, functions: Any = (), memory: Memory | None = None
    ) -> tuple[Any, list[Any]]:
        """Return the term `label` of Series, or of 2-D arrays if it is element-wise.

        Also returns flags for the cells in which an input is missing.
        """
        gaps: list[Any] = [np.asarray(pd.isna(columns[i])) for i in self.direct]

        def watch(value: Any) -> Any:
            absent = np.asarray(pd.isna(value))
            gaps.append(absent if absent.ndim == 1 else absent.any(axis=1))
            return value

        scope: dict[str, Any] = {f"_{i}": column for i, column in enumerate(columns)}
        scope[_WATCH] = watch
        for name in self.names:
            if name in functions or name in transforms.NAMES:
                scope[name] = functions[name] if name in functions else transforms.transform(name)
                if memory and is_stateful(scope[name]):
                    scope[name] = partial(memory.call, name, scope[name])
        try:
            # Behind a lag, a NaN from log(-1) would pass for a missing value; so it must raise.
            with np.errstate(all="ignore", invalid="raise" if self.shifts else "ignore"):
                return eval(self._code, scope), gaps
        except NBSError:
            raise
        except Exception as error:
            hint = " For a power, write ** in place of ^." * self._has_caret
            if "extrapolation" in str(error):
                hint = ' For example, write extrapolation="extend" in the term.'
            raise DataError(
                f"The term '{label}' cannot be computed: {str(error).rstrip('.')} "
                f"({type(error).__name__}).{hint}"
            ) from error


expression = lru_cache(maxsize=1024)(Expression)  # Each code is compiled once.


def _calls(node: ast.AST, names: set[str]) -> bool:
    """Tell whether `node` is a call, or a chain of method calls, that has one of `names`."""
    while isinstance(node, ast.Call):
        if getattr(node.func, "attr", getattr(node.func, "id", None)) in names:
            return True
        node = getattr(node.func, "value", node.func)
    return False


class _GapWatcher(ast.NodeTransformer):
    """Wrap the outermost lags and fills, and collect the columns that stand outside them."""

    def __init__(self) -> None:
        self.direct: set[int] = set()

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if _calls(node, _SHIFTS | _FILLS):
            return ast.Call(ast.Name(_WATCH, ast.Load()), [node], [])
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if (number := transforms.column_number(node)) is not None:
            self.direct.add(number)
        return node
