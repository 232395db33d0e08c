"""What every learner shares: the plan, the loop, the folder and the selection."""
