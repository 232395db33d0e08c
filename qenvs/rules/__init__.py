"""Dispatch rules as kernels. They lie below the envs, which use one when an agent only switches."""
