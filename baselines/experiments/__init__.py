"""Many comparisons at once: sweeps, and the papers' studies."""
