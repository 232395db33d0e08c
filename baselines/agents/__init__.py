"""Agents as policies: saved ones, which need no torch, and adapters for users' own."""
