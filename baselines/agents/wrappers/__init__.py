"""Honouring the wrappers on a user's env, and leaving that env as it was.

`stack` takes the env apart. `lane` steps it through a run, on state that `loan` puts in its place.
`pointwise` is the short cut for wrappers that need only the present observation.
"""
