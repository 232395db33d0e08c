"""Policy iteration on a learned correction to the analytical values."""
