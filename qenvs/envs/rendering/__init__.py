"""Frames of an env: the queues, their jobs and power states, and the arriving job."""

from typing import Any

from qenvs.envs.rendering.scene import Glimpse, Scene, scene_of
from qenvs.envs.rendering.text import draw_text
from qenvs.envs.settings import RENDER_FPS
from qenvs.jit import Array
from qenvs.model.scenario import Scenario
from qenvs.model.states import State

__all__ = ["Renderer"]


class Renderer:
    """`ansi` gives text and `rgb_array` pixels. `human` shows the pixels in a window, or prints
    the text where no window can open."""

    def __init__(self, scenario: Scenario, mode: str) -> None:
        self.scenario = scenario
        self.mode = mode
        self._window = _Window.open() if mode == "human" else None

    def draw(
        self, state: State, glimpse: Glimpse | None = None, headline: str | None = None
    ) -> str | Array | None:
        scene = scene_of(self.scenario, state, glimpse)
        scene = scene._replace(arrival=headline or scene.arrival)
        if self.mode == "ansi":
            return draw_text(scene)
        if self.mode == "rgb_array":
            return _pixels(scene)
        if self._window is None:
            print(draw_text(scene))
        else:
            self._window.show(_pixels(scene))
        return None

    def close(self) -> None:
        if self._window is not None:
            self._window.close()
            self._window = None


def _pixels(scene: Scene) -> Array:
    from qenvs.envs.rendering.image import draw_image

    return draw_image(scene)


class _Window:
    def __init__(self, figure: Any) -> None:
        self._figure = figure
        self._image: Any = None

    @classmethod
    def open(cls) -> "_Window | None":
        from matplotlib import pyplot

        with pyplot.rc_context({"toolbar": "None"}):
            window = cls(pyplot.figure())
        if window._figure.canvas.required_interactive_framework:
            return window
        window.close()
        return None

    def show(self, pixels: Array) -> None:
        from matplotlib import pyplot

        if not pyplot.fignum_exists(self._figure.number):
            return  # The user closed it; the env goes on unseen.
        if self._image is None:
            self._image = self._figure.figimage(pixels, resize=True)
            self._figure.canvas.manager.set_window_title("qenvs")
            self._figure.show()
        self._image.set_data(pixels)
        self._figure.canvas.draw_idle()
        self._figure.canvas.start_event_loop(1 / RENDER_FPS)

    def close(self) -> None:
        from matplotlib import pyplot

        pyplot.close(self._figure)
