"""Giving a user's objects other attributes for a while.

The objects themselves are used, not copies, because a function inside a wrapper or an agent often
refers to the env by name, and must find the run's state there.
"""

import copy
from collections.abc import Sequence
from typing import Any

from qenvs.baselines.agents.wrappers.kinds import frozen, link_of
from qenvs.errors import InputError

State = dict[str, Any]


class Loan:
    """Inside `with`, each object has its given state. Afterwards it has its own again."""

    def __init__(self, states: Sequence[tuple[Any, State]] = ()) -> None:
        self.states = list(states)
        self._own: list[list[State]] = []

    def __enter__(self) -> None:
        self._own.append([vars(holder) for holder, _ in self.states])
        for holder, state in self.states:
            object.__setattr__(holder, "__dict__", state)

    def __exit__(self, *_: object) -> None:
        for (holder, _state), own in zip(self.states, self._own.pop(), strict=True):
            object.__setattr__(holder, "__dict__", own)


def chained(layers: Sequence[Any], inner: Any) -> list[tuple[Any, State]]:
    """Frozen states that put these wrappers, innermost first, directly around `inner`."""
    return [
        (layer, vars(layer) | frozen(layer) | {str(link_of(layer)): below})
        for layer, below in zip(layers, [inner, *layers], strict=False)
    ]


def detached(states: Sequence[tuple[Any, State]], kept: Sequence[Any]) -> list[tuple[Any, State]]:
    """Deep copies of the states, which still refer to the objects in `kept`."""
    memo: dict[int, Any] = {id(own): own for own in kept}
    copies = []
    for layer, state in states:
        shared = {"class_attributes": state["class_attributes"]} if "venv" in state else {}
        try:
            copies.append((layer, copy.deepcopy(state | dict.fromkeys(shared), memo) | shared))
        except Exception as error:
            raise InputError(
                f"The wrapper {type(layer).__name__} holds something that cannot be copied "
                f"({error}), so a run would change your env. Pass an env without it, or give "
                "that attribute a __deepcopy__."
            ) from error
    return copies
