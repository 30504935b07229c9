"""Read dates that are written as text, where only one reading puts them in order."""

import re
import warnings
from contextlib import suppress
from datetime import datetime

import numpy as np
import pandas as pd

from fvicm_sm._formula.frames import examples

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = re.compile(r"[ t,:]+(\d{1,2}):(\d\d)(?::(\d\d)(?:\.\d*)?)?\s*([ap])?\.?m?\.?$")
_IDLE = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b|\bof\b")
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def read_dates(time: pd.Series) -> pd.Series:
    """Return the dates, or raise ValueError."""
    codes, texts = pd.factorize(time.astype(str).str.strip())
    with suppress(ValueError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.Series(pd.to_datetime(texts, format="ISO8601", utc=True)[codes], name=time.name)

    readings = {order: [_read(text, order) for text in texts] for order in _ORDERS}
    fitting = {order: pd.DatetimeIndex(each) for order, each in readings.items() if all(each)}
    # 13/01/20 is hardly ever the year 2013, unless it can be nothing else.
    if len(fitting) > 1 and not any("-" in text for text in texts):
        fitting.pop("ymd", None)
    if not fitting:
        failed = min(
            ([t for t, d in zip(texts, each, strict=True) if not d] for each in readings.values()),
            key=len,
        )
        raise ValueError(
            f"The time column '{time.name}' holds text ({examples(failed)}) with no clear order. "
            "Use numbers, dates such as 2020-01-31, or an ordered categorical."
        )
    (first, dates), *others = fitting.items()
    for other, rival in others:
        if not np.array_equal(*(pd.factorize(each, sort=True)[0] for each in (dates, rival))):
            row = np.flatnonzero(dates != rival)[0]
            raise ValueError(
                f"The dates in '{time.name}' can be read {_ORDERS[first]} or {_ORDERS[other]}: "
                f"'{texts[row]}' is {dates[row]:%d %B %Y} or {rival[row]:%d %B %Y}. Write them as "
                "2020-01-31."
            )
    return pd.Series(dates[codes], name=time.name)


def _read(text: str, order: str) -> datetime | None:
    """A month's name, or a year in full at the start, settles the order by itself."""
    text = text.lower()
    clock = [0, 0, 0]
    if found := _CLOCK.search(text):
        text = text[: found.start()]
        clock = [int(each or 0) for each in found.groups()[:3]]
        if found[4]:
            clock[0] = clock[0] % 12 + 12 * (found[4] == "p")
    parts = re.findall(r"\d+|[a-z]+", _IDLE.sub(" ", text))
    if len(parts) == 2 and parts[0].isalpha():  # April 2020
        parts.insert(1, "1")
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif parts[0].isalpha() or parts[1].isalpha():
        order = "mdy" if parts[0].isalpha() else "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    with suppress(ValueError):
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        full = datetime.strptime(year, "%y" if len(year) == 2 else "%Y").year
        if 1700 < full < 2250:
            return datetime(full, number, int(day), clock[0], clock[1], clock[2])
    return None
