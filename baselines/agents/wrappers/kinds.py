"""What is known of a wrapper from its class."""

from typing import Any

import gymnasium
from gymnasium.vector import VectorEnv, VectorRewardWrapper, VectorWrapper

_LIBRARIES = ("gymnasium", "stable_baselines3", "sb3_contrib", "minari")
#: These change nothing that an agent sees or does, and a run must not add to their records.
#: The two that end episodes are among them, since a run is one unbroken episode.
_BYSTANDERS = {
    "Autoreset",
    "DataCollector",
    "HumanRendering",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
}
#: The attribute that makes each normaliser learn.
_NORMALISERS = {
    "NormalizeObservation": "_update_running_mean",
    "NormalizeReward": "_update_running_mean",
    "VecNormalize": "training",
}
_BEHAVIOUR = {
    *("reset", "step", "step_async", "step_wait", "action_masks"),
    *("observation", "observations", "normalize_obs", "_normalize_obs"),
}


def library_name(layer: Any) -> str | None:
    """The name of the library's class that it is, or that it extends without acting otherwise."""
    for kind in type(layer).__mro__:
        if kind.__module__.partition(".")[0] in _LIBRARIES:
            return None if _BEHAVIOUR & vars(layer).keys() else kind.__name__
        if _BEHAVIOUR & vars(kind).keys():
            return None
    return None


def link_of(layer: Any) -> str | None:
    """The attribute that holds the env inside it, if it is a wrapper."""
    if isinstance(layer, gymnasium.Wrapper | VectorWrapper):
        return "env"
    return "venv" if is_sb3_vector(layer) and "venv" in vars(layer) else None


def is_sb3_vector(layer: Any) -> bool:
    return any(kind.__name__ == "VecEnv" for kind in type(layer).__mro__)


def is_vector(layer: Any) -> bool:
    return isinstance(layer, VectorEnv) or is_sb3_vector(layer)


def is_bystander(layer: Any) -> bool:
    return library_name(layer) in _BYSTANDERS


def is_normaliser(layer: Any) -> bool:
    return library_name(layer) in ("NormalizeObservation", "VecNormalize")


def has_seen_nothing(layer: Any) -> bool:
    """Whether it is a normaliser of observations that still has its starting statistics."""
    statistics = vars(layer).get("obs_rms") if vars(layer).get("norm_obs", True) else None
    return getattr(statistics, "count", 1) < 1


def changes_only_rewards(layer: Any) -> bool:
    is_plain = isinstance(layer, gymnasium.RewardWrapper | VectorRewardWrapper)
    name = library_name(layer)
    return name == "NormalizeReward" or (is_plain and name is not None)


def frozen(layer: Any) -> dict[str, bool]:
    """The attributes that stop it from updating its statistics."""
    names = (_NORMALISERS.get(kind.__name__) for kind in type(layer).__mro__)
    switches = {*names, "update_running_mean", "_update_running_mean"} & vars(layer).keys()
    return dict.fromkeys(filter(None, switches), False)
