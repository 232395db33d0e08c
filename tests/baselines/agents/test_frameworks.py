"""An agent of TorchRL, skrl or Tianshou takes the action that its own network scores highest."""

import warnings

import pytest
import torch
from own_loops import UNEQUAL, is_tie, make, scored

from qenvs import InputError

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from skrl.agents.torch.ppo import PPO
    from skrl.models.torch import CategoricalMixin, Model
    from skrl.resources.preprocessors.torch import RunningStandardScaler
    from tensordict.nn import TensorDictModule
    from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
    from tianshou.algorithm.modelfree.reinforce import DiscreteActorPolicy
    from torchrl.envs import GymWrapper
    from torchrl.modules import OneHotCategorical, ProbabilisticActor, QValueActor


def least_work():
    """Scores each server by minus its backlog. Dropout would spoil that if it were left on."""
    layer = torch.nn.Linear(4, 3, bias=False)
    layer.weight.data = -torch.eye(4)[1:]
    return torch.nn.Sequential(layer, torch.nn.Dropout(0.5))


def torchrl_actor(distribution, reads="observation"):
    scores = TensorDictModule(least_work(), [reads], ["logits"])
    return ProbabilisticActor(scores, ["logits"], distribution_class=distribution)


class SkrlPolicy(CategoricalMixin, Model):
    def __init__(self, **spaces):
        Model.__init__(self, **spaces)
        CategoricalMixin.__init__(self)
        self.net = least_work()

    def compute(self, inputs, role):
        return self.net(inputs["observations"]), {}


def skrl_agent(env, **settings):
    spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
    cfg = settings | {"experiment": {"write_interval": 0, "checkpoint_interval": 0}}
    return PPO(models={"policy": SkrlPolicy(**spaces, device="cpu")}, cfg=cfg, **spaces)


class TianshouNet(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.net = least_work()

    def forward(self, obs, state=None, info=None):
        return self.net(torch.as_tensor(obs)), state


AGENTS = {
    "torchrl one-hot": lambda env: torchrl_actor(OneHotCategorical),
    "torchrl index": lambda env: torchrl_actor(torch.distributions.Categorical),
    "torchrl values": lambda env: QValueActor(least_work(), action_space="one_hot"),
    "skrl": skrl_agent,
    "tianshou values": lambda env: DiscreteQLearningPolicy(
        model=TianshouNet(), action_space=env.action_space
    ),
    "tianshou actor": lambda env: DiscreteActorPolicy(
        actor=TianshouNet(), action_space=env.action_space
    ),
}


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("replications", [1, 3])
def test_it_is_scored_as_the_rule_that_its_network_computes(name, replications):
    env = make()
    agent, generator = AGENTS[name](env), torch.get_rng_state()
    found = scored(env, agent, replications=replications)
    assert is_tie(found, scored(env, "lwl", replications=replications))
    assert torch.equal(generator, torch.get_rng_state())
    network = agent.models["policy"] if name == "skrl" else agent
    assert all(part.training for part in network.modules())


def test_skrl_s_preprocessor_is_applied():
    env = make()
    scaler = {"observation_preprocessor": RunningStandardScaler}
    agent = skrl_agent(env, **scaler, observation_preprocessor_kwargs={"size": 4, "device": "cpu"})
    agent._observation_preprocessor.running_mean[1] = 4.0

    def shifted(seen):
        return (seen[1:] - [4, 0, 0]).clip(-5, 5).argmin()

    assert is_tie(scored(env, agent), scored(env, shifted))
    assert not is_tie(scored(env, agent), scored(env, "lwl"))


def test_what_cannot_be_known_is_refused():
    with pytest.raises(InputError, match="Pass the Gymnasium env"):
        scored(UNEQUAL, torchrl_actor(OneHotCategorical))
    with pytest.raises(InputError, match=r"reads \['recurrent_state'\]"):
        scored(make(), torchrl_actor(OneHotCategorical, "recurrent_state"))
    with pytest.raises(InputError, match="GymWrapper is no qenvs env"):
        scored(GymWrapper(make()), torchrl_actor(OneHotCategorical))
