"""Two empty Bokeh plots. The page's script finds their parts by name, and fills them."""

from importlib import resources
from typing import Any

from bokeh import models
from bokeh.embed import json_item
from bokeh.plotting import figure
from bokeh.resources import Resources

from downscaler.reporting.figures import BLUE, GREY, ORANGE
from downscaler.reporting.mapping.scales import NO_VALUE

_SCRIPTS = ("unpack", "shapes", "sheet", "words", "map", "series", "table", "main")
_SUSPECT, _CHOSEN = "#e3001b", "#ff00d4"


def plots() -> dict[str, Any]:
    return {"map": json_item(_map()), "series": json_item(_series())}


def library() -> str:
    """BokehJS, from the installed package."""
    return Resources(mode="inline", components=["bokeh"]).js_raw[0]


def script() -> str:
    files = resources.files(__package__)
    return "\n".join(files.joinpath(f"{name}.js").read_text("utf-8") for name in _SCRIPTS)


def _source(name: str, columns: str) -> dict[str, Any]:
    empty: dict[str, Any] = {column: [] for column in columns.split()}
    return {"source": models.ColumnDataSource(empty), "name": name}


def _empty(name: str, **options: Any) -> Any:
    ranges = {"x_range": models.Range1d(0, 1), "y_range": models.Range1d(0, 1)}
    plain = {"sizing_mode": "stretch_both", "toolbar_location": None, "outline_line_color": None}
    return figure(name=name, **ranges, **plain, **options)


def _map() -> Any:
    wheel = models.WheelZoomTool(zoom_on_axis=False)
    plot = _empty(
        "map",
        tools=[models.PanTool(), wheel],
        active_scroll=wheel,
        x_axis_type=None,
        y_axis_type=None,
        min_border=0,
        background_fill_color="#f3f3f3",
        lod_threshold=20_000,
    )
    cells = models.LinearColorMapper(palette=["white"], nan_color="#00000000", name="cell colours")
    places = models.LinearColorMapper(palette=["white"], nan_color=NO_VALUE, name="colours")
    filled = {"fill_color": {"field": "level", "transform": places}}
    plot.image(
        "level", "x", "y", "dw", "dh", color_mapper=cells, **_source("cells", "level x y dw dh")
    )
    edges = {"line_color": "#000000", "line_alpha": 0.35, "line_width": 0.5}
    plot.multi_polygons("xs", "ys", **filled, **edges, **_source("polygons", "xs ys level"))
    plot.scatter("x", "y", **filled, line_color=None, **_source("dots", "x y level"))
    plot.line("x", "y", color="#222222", alpha=0.25, line_width=0.6, **_source("counties", "x y"))
    plot.line("x", "y", color="#222222", line_width=0.7, **_source("outlines", "x y"))
    readings = models.LinearColorMapper(palette=["white"], nan_color="white", name="readings")
    ringed = {"fill_color": {"field": "level", "transform": readings}, "line_color": "#111111"}
    plot.scatter("x", "y", line_width=0.6, **ringed, **_source("monitors", "x y level"))
    for name, colour, width in (("halo", "white", 5), ("", None, 2)):
        hollow = {"fill_color": None, "line_width": width, "line_color": colour or _SUSPECT}
        source = _source(f"suspects {name}".strip(), "x y")
        plot.scatter("x", "y", marker="triangle", size=20, **hollow, **source)
        source = _source(f"chosen {name}".strip(), "xs ys")
        plot.multi_line("xs", "ys", color=colour or _CHOSEN, line_width=width, **source)
    ring = {"fill_color": None, "line_color": _CHOSEN, "line_width": 2.5}
    plot.scatter("x", "y", size=18, **ring, **_source("pin", "x y"))
    return plot


def _series() -> Any:
    plot = _empty("series", tools=[], x_axis_type="datetime", min_border_right=24)
    days = [models.DaysTicker(days=list(range(1, 32)))]
    days += [models.DaysTicker(days=list(range(1, 30, step))) for step in (2, 7, 14)]
    months = [models.MonthsTicker(months=list(range(0, 12, step))) for step in (1, 2, 3, 6)]
    plot.xaxis.ticker = models.CompositeTicker(
        tickers=[*days, *months, models.YearsTicker()], desired_num_ticks=5, num_minor_ticks=0
    )
    plot.x_range.end = 1e10  # no ticker serves less than a day
    plot.xaxis.formatter = models.DatetimeTickFormatter(
        hours="%b %d", days="%b %d", strip_leading_zeros=False
    )
    plot.yaxis.update(axis_label_text_font_style="normal", minor_tick_line_color=None)
    plot.xgrid.visible = False
    plot.vspan("x", line_color="#bbbbbb", **_source("now", "x"))
    plot.patches("xs", "ys", color=BLUE, alpha=0.2, line_color=None, **_source("band", "xs ys"))
    plot.segment("x", "low", "x", "high", color=BLUE, **_source("bars", "x low high"))
    plot.hspan("y", line_color=_SUSPECT, line_dash="dashed", **_source("levels", "y"))
    for name, colour, dash in (("model", GREY, "dotted"), ("predicted", BLUE, "solid")):
        plot.line("x", "y", color=colour, line_dash=dash, line_width=1.5, **_source(name, "x y"))
        plot.scatter("x", "y", color=colour, size=6, **_source(f"{name} dots", "x y"))
    plot.scatter("x", "y", marker="diamond", color=ORANGE, size=8, **_source("observed", "x y"))
    hollow = {"fill_color": None, "line_color": _SUSPECT, "line_width": 2}
    plot.scatter("x", "y", marker="triangle", size=16, **hollow, **_source("suspect", "x y"))
    return plot
