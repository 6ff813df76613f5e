"""The levels of a covariate that is a category: how they are written, and which one prevails."""

import math
import re

import numpy as np

_CODE = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_NUMERAL = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)


class Category(str):
    """The name of a covariate whose values are levels. They are read as text."""


def looks_numeric(text: str) -> bool:
    """Whether it is a number in any notation, even one that the readers refuse."""
    return _NUMERAL.fullmatch(text) is not None


def code_of(level: str) -> float | None:
    """The number that a level is, if it is one."""
    return float(level) if _CODE.fullmatch(level) and math.isfinite(float(level)) else None


def level_of(text: str, decimal_comma: bool = False) -> str:
    """With single spaces, and a number written in one way: 21, 021 and 21.0 are all `21`."""
    text = " ".join(text.split())
    code = code_of(text.replace(",", ".") if decimal_comma else text)
    if code is None:
        return text
    # A float would merge whole numbers of many digits.
    return text.lstrip("0") or "0" if text.isdigit() else repr(code + 0.0).removesuffix(".0")


def commonest(groups: np.ndarray, levels: np.ndarray, counts: np.ndarray | int = 1) -> np.ndarray:
    """Each group's most frequent level, whatever its case. A tie goes to the first in the alphabet.

    `groups` numbers the rows' groups from 0 with no gaps, and a row stands for `counts` readings.
    Returns (groups,).
    """
    import pandas as pd

    index, spellings = pd.factorize(levels)
    folded = np.array([level.casefold() for level in spellings], object)[index]
    rows = pd.DataFrame({"group": groups, "folded": folded, "level": levels, "count": counts})
    votes = rows.groupby(["group", "folded"]).agg({"level": "first", "count": "sum"})
    return votes["level"][votes["count"].groupby("group").idxmax()].to_numpy(object)
