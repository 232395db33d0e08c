"""What the training loop asks of an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch

from qenvs.baselines.agents.saved import Weights
from qenvs.errors import InputError
from qenvs.jit import Array
from qenvs.model.seeds import TRAINING, seeds_for
from qenvs.training.runs.checkpoint import prefixed, section
from qenvs.training.runs.plan import Plan


class Learner(ABC):
    """`stage` counts the checkpoints already made, so that a resumed run meets new jobs."""

    #: The network that acts, and all that is trained along with it.
    actor: torch.nn.Module
    module: torch.nn.Module
    optimizer: torch.optim.Optimizer

    def __init__(self, plan: Plan, stage: int) -> None:
        self.plan, self.stage, self.steps = plan, stage, 0
        #: The latest figures for TensorBoard.
        self.figures: dict[str, float] = {}
        self.seed = int(np.random.SeedSequence([plan.card.seed, stage]).generate_state(1)[0])
        torch.manual_seed(self.seed)

    def env_seeds(self, count: int) -> list[int]:
        return seeds_for(self.plan.card.seed, count * (self.stage + 1), TRAINING)[-count:]

    def learning_rate(self) -> float:
        return self.plan.recipe.learning_rate * max(1 - self.steps / self.plan.recipe.steps, 0.02)

    @abstractmethod
    def advance(self, until: int, tick: Callable[[int], None]) -> None:
        """Train until `steps` reaches `until`. `tick(steps)` hears of progress."""

    def weights(self) -> Weights:
        weights = _as_arrays(self.actor.state_dict())
        if not all(np.isfinite(array).all() for array in weights.values()):
            raise InputError("Training diverged: a weight is not finite. Lower learning_rate.")
        return weights

    def state(self) -> dict[str, Array]:
        state = prefixed("module", _as_arrays(self.module.state_dict()))
        for index, moments in self.optimizer.state_dict()["state"].items():
            state |= prefixed(f"optimizer/{index}", _as_arrays(moments))
        return state

    def restore(self, state: dict[str, Array], steps: int) -> None:
        self.steps, stored = steps, self.optimizer.state_dict()
        self.module.load_state_dict(_as_tensors(section("module", state)))
        for index in stored["param_groups"][0]["params"]:
            if moments := section(f"optimizer/{index}", state):
                stored["state"][index] = _as_tensors(moments)
        self.optimizer.load_state_dict(stored)


def _as_arrays(tensors: dict[str, torch.Tensor]) -> dict[str, Array]:
    return {name: tensor.numpy().copy() for name, tensor in tensors.items()}


def _as_tensors(arrays: dict[str, Array]) -> dict[str, torch.Tensor]:
    return {name: torch.tensor(array) for name, array in arrays.items()}


@contextmanager
def one_thread() -> Iterator[None]:
    """Networks this small gain nothing from more, and results then do not depend on the cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
