"""Policies as users list them: in one text with commas between, a list, or a dict of labels."""

import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import Any

Asked = list[tuple[str | None, Any]]  #: each policy with its label, if it has one yet


def labelled(policies: Any) -> Asked:
    if isinstance(policies, Mapping):
        return [(str(label), policy) for label, policy in policies.items()]
    if isinstance(policies, str):
        policies = [name.strip() for name in policies.split(",") if name.strip()]
    listed = policies if isinstance(policies, Iterable) else [policies]
    return [(policy if isinstance(policy, str) else None, policy) for policy in listed]


def distinct(label: str, taken: Collection[str]) -> str:
    candidates = (label if count == 1 else f"{label} ({count})" for count in itertools.count(1))
    return next(candidate for candidate in candidates if candidate not in taken)
