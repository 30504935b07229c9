"""Read Surv() and strata() in a formula, as R's package survival spells them."""

import ast
from collections.abc import Sequence

_USAGE = "Write Surv(time, event), or Surv(entry, exit, event)."
_KEYWORDS = ("time", "time2", "event")


def split_outcome(code: str) -> tuple[tuple[str, ...], str]:
    """Return the times and the status of a call to Surv(), or else no times and the code itself."""
    call = _call_to("Surv", code)
    if call is None:
        return (), code
    named = {each.arg: each.value for each in call.keywords}
    if unknown := [name for name in named if name not in _KEYWORDS]:
        raise ValueError(
            f"Surv() takes no argument '{unknown[0]}': only right censoring and delayed entry are "
            f"supported. {_USAGE}"
        )
    positional = iter(call.args)
    in_order = [named.get(name) or next(positional, None) for name in _KEYWORDS]
    arguments = [ast.get_source_segment(code, each) or "" for each in in_order if each]
    if len(arguments) < 2 or next(positional, None):
        raise ValueError(f"Cannot read '{code}'. {_USAGE}")
    return tuple(arguments[:-1]), arguments[-1]


def split_strata(terms: Sequence[tuple[str, ...]]) -> tuple[list[tuple[str, ...]], tuple[str, ...]]:
    """Take strata() out of the terms. Return those that are left, and its arguments as factors."""
    others = []
    strata = []
    for term in terms:
        calls = [call for code in term if (call := _call_to("strata", code))]
        if not calls:
            others.append(term)
        elif len(term) > 1 or calls[0].keywords or not calls[0].args:
            raise ValueError(
                f"Cannot read '{':'.join(term)}'. strata() must be a term of its own, as in "
                "'+ strata(site)'. For an effect that differs by site, add a term such as "
                "'age:site'."
            )
        else:
            strata += [f"C({ast.get_source_segment(term[0], each)})" for each in calls[0].args]
    return others, tuple(dict.fromkeys(strata))


def _call_to(name: str, code: str) -> ast.Call | None:
    if not code.startswith(name):
        return None
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError:
        return None
    return tree if isinstance(tree, ast.Call) and getattr(tree.func, "id", "") == name else None
