"""The look that all charts share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

BEFORE, AFTER, BROKEN, TIGHT, SITE = "#8a8f98", "#1667b1", "#c62828", "#e08a00", "#1b8a5a"


def axes(ax: Any, title: str, xlabel: str = "", ylabel: str = "") -> Any:
    """The given axes or new ones, labelled."""
    if ax is None:
        from matplotlib import pyplot  # slow to import, and only charts need it

        ax = pyplot.subplots(figsize=(7, 4), layout="constrained")[1]
    ax.set_title(title, loc="left", fontsize=11, fontweight="bold")
    ax.set(xlabel=xlabel, ylabel=ylabel, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    return ax


@contextmanager
def plain_svg() -> Iterator[None]:
    """Draw SVG with matplotlib's own graphics context, as that which pandapipes installs on import fails on it."""
    from matplotlib.backend_bases import GraphicsContextBase
    from matplotlib.backends.backend_svg import RendererSVG

    renderer: Any = RendererSVG
    renderer.new_gc = staticmethod(GraphicsContextBase)
    try:
        yield
    finally:
        del renderer.new_gc


def legend(ax: Any, columns: int = 3, below: float = 0.2) -> Any:
    """Put the legend under the chart, where it hides nothing."""
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -below), ncols=columns, frameon=False, fontsize=9,
                  columnspacing=1, handlelength=1.4)
    return ax


def with_commas(axis: Any) -> None:
    """Label an axis with thousands set apart."""
    axis.set_major_formatter(lambda value, _: f"{round(value, 9) + 0.0:,.10g}".replace("-", "−"))
