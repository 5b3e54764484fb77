"""The look of every figure."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

INK, GREY = "#1f2933", "#8894a0"
BLUE, TEAL, ORANGE = "#1f5fa8", "#2a9d8f", "#e07b39"
WIDTH = 10.0

STYLE: dict[Any, Any] = {
    # Units are the user's text, in which a dollar sign is a dollar sign.
    "text.parse_math": False,
    "font.size": 10,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e9edf1",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.markersize": 4,
}


@dataclass(frozen=True)
class Chart:
    """A figure with its words."""

    title: str
    caption: str
    figure: Figure


@contextmanager
def house_style() -> Iterator[None]:
    """Figures are both built and saved within this."""
    with style.context(STYLE, after_reset=True), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def new_figure(height: float) -> Figure:
    return Figure((WIDTH, height), dpi=150, layout="constrained")


def to_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", pil_kwargs={"compress_level": 3})
    return image.getvalue()


def shades(count: int) -> np.ndarray:
    """Colours for a sequence, from light to dark."""
    return colormaps["YlGnBu"](np.linspace(0.95, 0.35, count)[::-1])


def label_plainly(axis: Axis) -> None:
    """For a logarithmic axis, whose usual labels are mathtext."""
    axis.set_major_formatter("{x:g}")
    low, high = sorted(axis.get_view_interval())
    axis.set_minor_formatter("{x:g}" if high < 12 * low else NullFormatter())
