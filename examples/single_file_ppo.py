"""PPO in one file, in the manner of CleanRL, on the native vector env. Needs only PyTorch."""

import gymnasium as gym
import torch
from gymnasium.spaces import flatdim
from torch import nn
from torch.distributions import Categorical

from qenvs.baselines import compare, make_policy

# Shaping by a static policy's advantage takes most of the noise out of the rewards.
SETTINGS = {"sort_servers": True, "shaping": "sita-es", "shaping_form": "advantage"}
COPIES, ROLLOUT, EPOCHS, MINIBATCH = 128, 32, 4, 1024
GAMMA, LAMBDA, CLIP, LEARNING_RATE = 0.95, 0.8, 0.2, 3e-3


def network(inputs, outputs):
    layers = nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    return nn.Sequential(*layers)


@torch.no_grad()
def collect(envs, actor, critic, seen, is_over):
    """One rollout as a batch to learn from, and the `seen` and `is_over` to go on with."""
    rows = []
    for _ in range(ROLLOUT):
        choice = Categorical(logits=actor(seen))
        actions = choice.sample()
        after, rewards, terminated, truncated = map(torch.tensor, envs.step(actions.numpy())[:4])
        # A truncated episode would have gone on, so only a true end drops the next value.
        values = critic(seen)[:, 0]
        errors = rewards.float() + GAMMA * critic(after)[:, 0] * ~terminated - values
        # The step after an end only resets the copy: it is left out of the batch.
        rows.append((seen, actions, choice.log_prob(actions), values, errors, ~is_over))
        seen, is_over = after, terminated | truncated
    *columns, values, advantages, is_real = map(torch.stack, zip(*rows, strict=True))
    for at in reversed(range(ROLLOUT - 1)):
        advantages[at] += GAMMA * LAMBDA * advantages[at + 1] * is_real[at + 1]
    batch = [column[is_real] for column in (*columns, advantages, values + advantages)]
    return batch, seen, is_over


def ppo_loss(actor, critic, seen, actions, old_log_probs, advantages, returns):
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    ratios = (Categorical(logits=actor(seen)).log_prob(actions) - old_log_probs).exp()
    gains = torch.min(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
    return 0.5 * (critic(seen)[:, 0] - returns).square().mean() - gains.mean()


def main(steps=400_000, jobs=20_000):
    torch.manual_seed(0)
    envs = gym.make_vec("qenvs/Dispatch-v0", COPIES, max_episode_steps=1_000, **SETTINGS)
    inputs, choices = flatdim(envs.single_observation_space), flatdim(envs.single_action_space)
    actor, critic = network(inputs, choices), network(inputs, 1)
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()])

    seen, is_over = torch.from_numpy(envs.reset(seed=0)[0]), torch.zeros(COPIES, dtype=torch.bool)
    for done in range(0, steps, COPIES * ROLLOUT):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - done / steps)
        batch, seen, is_over = collect(envs, actor, critic, seen, is_over)
        for _ in range(EPOCHS):
            for rows in torch.randperm(len(batch[0])).chunk(COPIES * ROLLOUT // MINIBATCH):
                optimizer.zero_grad()
                ppo_loss(actor, critic, *(column[rows] for column in batch)).backward()
                optimizer.step()

    @torch.no_grad()
    def ppo(observations):
        return actor(torch.from_numpy(observations)).argmax(dim=1).numpy()

    # The copies were seeded with 0 to 127, so the test takes another seed.
    mine = make_policy(ppo, envs, batched=True)
    policies = {"mine": mine, "lookahead": "lookahead", "lwl": "lwl"}
    return compare(envs, policies, jobs=jobs, seed=1000)


if __name__ == "__main__":
    print(main())
