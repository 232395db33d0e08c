"""Mean values, value functions and static policies, usable without an environment."""

from qenvs.model.states import NewJob, QueuedJob, QueueState, State
from qenvs.theory.batches.queue import BatchQueue
from qenvs.theory.queue import Queue
from qenvs.theory.queues.number_aware import ExponentialQueue
from qenvs.theory.queues.slow_server import SlowServerQueue
from qenvs.theory.static_policy import StaticPolicy

__all__ = [
    "BatchQueue",
    "ExponentialQueue",
    "NewJob",
    "Queue",
    "QueueState",
    "QueuedJob",
    "SlowServerQueue",
    "State",
    "StaticPolicy",
]
