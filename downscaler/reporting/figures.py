"""What the report's figures share. The colours are Okabe and Ito's, for colour-blind readers."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#555555"
STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # or a dollar sign in a user's name would start a formula
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
}


@dataclass(frozen=True)
class Picture:
    """`name` is the stem of its PNG."""

    name: str
    caption: str
    figure: Figure

    def png(self) -> bytes:
        buffer = io.BytesIO()
        self.figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
        return buffer.getvalue()


def panels(count: int, columns: int = 3, height: float = 2.6) -> tuple[Figure, list[Any]]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(min(10.5, 5.5 * columns), rows * height + 0.2), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def band(axes: Any, x: Any, middle: Any, lower: Any, upper: Any) -> None:
    """An estimate and its interval: a ribbon, or bars where the points are few."""
    x, middle, lower, upper = map(np.asarray, (x, middle, lower, upper))
    if len(x) > 12:
        axes.fill_between(x, lower, upper, color=BLUE, alpha=0.25, linewidth=0)
        axes.plot(x, middle, color=BLUE, linewidth=1.2)
    else:
        axes.vlines(x, lower, upper, color=BLUE)
        axes.plot(x, middle, "o", color=BLUE, markersize=4)


def reference(axes: Any, level: float) -> None:
    axes.axhline(level, color=GREY, linewidth=0.8, linestyle="--")


def time_axis(axes: Any, times: np.ndarray) -> None:
    if times.dtype.kind != "M":
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        axes.set_xlabel("Year")
        return
    margin = max((times.max() - times.min()) // 30, np.timedelta64(2 if len(times) < 3 else 1, "D"))
    locator = AutoDateLocator(minticks=3, maxticks=6)
    axes.set_xlim(times.min() - margin, times.max() + margin)
    axes.xaxis.set(
        major_locator=locator, major_formatter=ConciseDateFormatter(locator, show_offset=False)
    )
    first, last = (str(time.astype("datetime64[M]")) for time in (times.min(), times.max()))
    axes.set_xlabel(f"Date ({first})" if first == last else f"Date ({first} to {last})")
