"""One expression of a formula, with all that it needs to be evaluated on new data."""

import ast
import builtins
import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from fvicm_sm._formula.frames import has_column, unknown_column
from fvicm_sm._formula.habits import function_hint, symbol_hint

Columns = Mapping[str, pd.Series]

_PATSY_NAMES = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def caller_namespace(eval_env: Any) -> Mapping[str, Any]:
    """Return the names seen by whoever called our caller, or those that `eval_env` gives."""
    if hasattr(eval_env, "__getitem__") and not isinstance(eval_env, str):
        return eval_env
    if not isinstance(eval_env, int | patsy.EvalEnvironment | None):
        raise ValueError(f"eval_env must be a number of frames or a mapping, not {eval_env!r}.")
    if eval_env == -1:  # as in statsmodels
        return {}
    return patsy.EvalEnvironment.capture(eval_env or 0, reference=2).namespace


@dataclass(frozen=True)
class Unavailable:
    """Stands for a function of the user's that could not be saved, or found at loading."""

    reason: str


@dataclass(frozen=True)
class Expression:
    """Python `code`, the `columns` it reads, and the other `names` it uses.

    `program` is the code with each stateful transform, such as center(), replaced by
    an object in `names` that has memorised the training data. Unless it `is_rowwise`, it holds
    only for the rows that `fitted_on` is a hash of. None is for one that was never tried.
    """

    code: str
    program: str
    columns: tuple[str, ...]
    names: dict[str, Any]
    is_rowwise: bool | None = None
    fitted_on: str | None = None

    @classmethod
    def literal(cls, name: str) -> "Expression":
        """Read a column, whatever characters its name holds."""
        return cls(name, f"Q({name!r})", (name,), {})

    @classmethod
    def resolve(cls, code: str, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> "Expression":
        """Find each name in the data, or else among the caller's variables."""
        columns = []
        names = {}
        _refuse_dotted_columns(code, frame)
        for name, is_called in _names(code).items():
            if has_column(frame, name) and not is_called:
                columns.append(name)
            elif name in _PATSY_NAMES and (is_called or name not in namespace):
                continue
            elif name in namespace:
                value = namespace[name]
                if isinstance(value, pd.DataFrame):
                    raise ValueError(f"In '{code}', name the column alone, without '{name}'.")
                if _is_per_row(value, len(frame)):
                    columns.append(name)
                else:
                    names[name] = copy.deepcopy(value) if hasattr(value, "__len__") else value
            elif name == "np":
                names[name] = np
            elif not is_called and name not in ("int", "float", "str", "bool"):
                if name in ("TRUE", "FALSE"):
                    raise ValueError(f"In '{code}', write {name.capitalize()} for {name}.")
                raise unknown_column(frame, name)
            elif not hasattr(builtins, name):
                raise ValueError(
                    f"The function '{name}' in '{code}' is unknown. {function_hint(name)}"
                )
        if not columns:
            raise unknown_column(frame, code)
        return cls(code, code, tuple(columns), names)

    @property
    def tree(self) -> ast.expr:
        return ast.parse(self.program, mode="eval").body

    @property
    def is_bare(self) -> bool:
        """Whether it is one column as it stands."""
        name = self.columns[0]
        return self.code in (name, f"Q('{name}')", f'Q("{name}")')

    @property
    def is_declared_factor(self) -> bool:
        """Whether the code says how to read text: through C(), a comparison or a method."""
        return "C" in _names(self.program) or any(
            isinstance(node, ast.Compare)
            or (isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in self.columns)
            for node in ast.walk(self.tree)
        )

    def memorise(self, columns: Columns) -> "Expression":
        """Train the stateful transforms on these rows."""
        called = [_PATSY_NAMES.get(name, self.names.get(name)) for name in _names(self.program)]
        if not any(hasattr(function, "__patsy_stateful_transform__") for function in called):
            return self
        factor = patsy.EvalFactor(self.code)
        state = dict[str, Any]()
        data = {**columns, "Q": columns.__getitem__}
        try:
            with np.errstate(all="ignore"):
                passes = factor.memorize_passes_needed(state, patsy.EvalEnvironment([self.names]))
                for number in range(passes):
                    factor.memorize_chunk(state, number, data)
                    factor.memorize_finish(state, number)
        except Exception as error:
            raise self._failure(error.__cause__ or error) from error
        return replace(self, program=state["eval_code"], names=self.names | state["transforms"])

    def evaluate(self, node: ast.AST, columns: Columns) -> Any:
        """Evaluate a part of the program."""
        return replace(self, program=ast.unparse(node))(columns)

    def __call__(self, columns: Columns) -> Any:
        for name, value in self.names.items():
            if isinstance(value, Unavailable):
                raise ValueError(
                    f"'{self.code}' uses '{name}', which {value.reason}. Define it in a module "
                    "that can be imported, or compute the column before fitting."
                )
        own = {name: columns[name] for name in self.columns}
        scope = {**_PATSY_NAMES, **self.names, **own, "Q": columns.__getitem__}
        try:
            # NaN and infinity are reported later, by column.
            with np.errstate(all="ignore"):
                return eval(self.program, scope)
        except Exception as error:
            raise self._failure(error) from error

    def _failure(self, error: BaseException) -> ValueError:
        cause = f"{type(error).__name__}: {error}"
        if "truth value" in cause:
            cause += (
                " Join conditions as (a > 1) & (b > 2), and choose with np.where or np.maximum."
            )
        return ValueError(f"Cannot evaluate '{self.code}': {cause}{symbol_hint(self.code)}")


def _refuse_dotted_columns(code: str, frame: pd.DataFrame) -> None:
    """R allows a name such as bdi.pre, which Python takes for an attribute of bdi."""
    nodes = list(ast.walk(ast.parse(code, mode="eval"))) if "." in code else []
    methods = [node.func for node in nodes if isinstance(node, ast.Call)]
    for node in nodes:
        is_field = isinstance(node, ast.Attribute) and node not in methods
        if is_field and has_column(frame, name := ast.unparse(node)):
            raise ValueError(f"The name of the column '{name}' has a dot. Write it as Q('{name}').")


def _is_per_row(value: Any, n_rows: int) -> bool:
    return isinstance(value, pd.Series | np.ndarray | list) and np.shape(value) == (n_rows,)


def _names(code: str) -> dict[str, bool]:
    """Map each name in the code, those inside Q() too, to whether it is called."""
    nodes = list(ast.walk(ast.parse(code, mode="eval")))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    called = {getattr(call.func, "id", None) for call in calls}
    names = {node.id: node.id in called for node in nodes if isinstance(node, ast.Name)}
    for call in calls:
        if getattr(call.func, "id", None) == "Q" and call.args:
            names[str(getattr(call.args[0], "value", ""))] = False
    return names
