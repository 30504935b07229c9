"""Format figures, and write tables into the manual."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

DOCS = Path(__file__).parent.parent / "docs"


def percent(flags: pd.Series) -> str:
    """Give the share of true values. A replicate that raised counts as false."""
    return f"{100 * flags.eq(True).mean():.1f}"


def span(values: pd.Series, digits: int) -> str:
    return " to ".join(dict.fromkeys(f"{end:.{digits}f}" for end in (values.min(), values.max())))


def publish(page: str, name: str, rows: list[dict[str, Any]]) -> None:
    """Print a table, and put it between its markers in the manual."""
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    table = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    print(f"\n{table}\n")
    path, block = DOCS / page, f"<!-- table: {name} -->\n{table}\n<!-- end -->"
    text = path.read_text() if path.exists() else ""
    text, found = re.subn(
        f"<!-- table: {name} -->.*?<!-- end -->", lambda _: block, text, flags=re.S
    )
    path.write_text(text if found else f"{text}\n{block}\n")
