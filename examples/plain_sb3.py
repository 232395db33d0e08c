"""Train Stable-Baselines3's own PPO, with none of our recipes, and rank it."""

from stable_baselines3 import PPO

from qenvs.baselines import compare
from qenvs.training import make_vec_env

# Shaping by a static policy's advantage takes most of the noise out of the rewards.
envs = make_vec_env("qenvs/Dispatch-v0", 128, shaping="sita-es", shaping_form="advantage")
model = PPO("MlpPolicy", envs, n_steps=32, batch_size=1024, n_epochs=4, learning_rate=3e-3, seed=0)
model.learn(50_000)  # enough to beat a random split; `qenvs train` goes much further

# SB3 seeded the training envs with 0 to 127, so the test takes another seed.
result = compare("fcfs-exp", [model, "rnd-uniform", "lwl"], jobs=1_000, seed=1000)
print(result)
