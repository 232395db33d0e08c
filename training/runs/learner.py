"""What the training loop asks of an algorithm."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np

from qenvs.baselines.agents.saved import Weights
from qenvs.jit import Array
from qenvs.model.seeds import TRAINING, seeds_for
from qenvs.training.runs.plan import Plan


class Learner(ABC):
    """`stage` counts the checkpoints already made, so that a resumed run meets new jobs."""

    def __init__(self, plan: Plan, stage: int) -> None:
        self.plan, self.stage, self.steps = plan, stage, 0
        #: The latest figures for TensorBoard.
        self.figures: dict[str, float] = {}
        self.seed = int(np.random.SeedSequence([plan.card.seed, stage]).generate_state(1)[0])

    def env_seeds(self, count: int) -> list[int]:
        return seeds_for(self.plan.card.seed, count * (self.stage + 1), TRAINING)[-count:]

    @staticmethod
    @abstractmethod
    def one_thread() -> AbstractContextManager[object]:
        """For its linear algebra, so that results do not depend on the number of cores."""

    @abstractmethod
    def advance(self, until: int, tick: Callable[[int], None]) -> None:
        """Train until `steps` reaches `until`. `tick(steps)` hears of progress."""

    @abstractmethod
    def weights(self) -> Weights:
        """The agent as it is now."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """All that `restore` needs to go on from here."""

    @abstractmethod
    def restore(self, state: dict[str, Array], steps: int) -> None: ...
