"""`qenvs list`."""


def list_all() -> None:
    """List the scenarios, policies and agents."""
    from qenvs.baselines.listing import listing

    print(listing())
