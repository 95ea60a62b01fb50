"""Render a figure. The second process of `painter` needs all that is here, so this imports matplotlib alone."""

import io
import sys
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import imsave


class ShownOnce(Figure):
    """A notebook shows a returned figure, and then every open one. Closing it avoids the repeat."""

    def _ipython_display_(self) -> None:
        display = sys.modules["IPython.display"]
        display.display(display.Image(png(self)))


def release(figure: Figure) -> None:
    """Take a figure from pyplot, which would keep it for ever."""
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)


def png(figure: Figure) -> bytes:
    """Render a figure and release it."""
    release(figure)
    drawing, buffer, own_dpi = FigureCanvasAgg(figure), io.BytesIO(), figure.dpi
    figure.set_dpi(100)
    drawing.draw()  # `savefig` would lay it out in one pass and draw it in another.
    unsigned: dict[str, Any] = {"Software": None}
    imsave(buffer, np.asarray(drawing.buffer_rgba()), format="png", metadata=unsigned)
    figure.set_dpi(own_dpi)
    return buffer.getvalue()


def count_label(value: float, _: int) -> str:
    """A tick's label, with thousands separators."""
    return f"{value:,.10g}" if abs(value) < 1e9 else f"{value:.0e}"


def power_label(value: float, _: int) -> str:
    """A tick's label on a log scale."""
    return f"{value:,.10g}" if value < 1e6 else f"{value:.0e}"
