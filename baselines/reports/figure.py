"""A figure that a notebook shows by itself. Importing this loads matplotlib."""

from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """Unknown to pyplot, so that a notebook never shows it a second time as a cell ends."""

    def __init__(self, encode: Callable[[Figure, str], bytes], *given: Any, **named: Any) -> None:
        super().__init__(*given, **named)
        self._encode = encode

    def _repr_png_(self) -> bytes:
        return self._encode(self, "png")
