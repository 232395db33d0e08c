"""Single queues: mean values, and the constants of their value functions."""
