"""Scoring policies: `compare`, its references and warnings, and `tune`."""
