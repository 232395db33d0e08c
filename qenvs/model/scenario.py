"""A scenario: the servers, the jobs that arrive, and the costs."""

import hashlib
import itertools
import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

from pydantic import model_validator

from qenvs.model.consistency import check_scenario
from qenvs.model.stability import Stability


class Scenario(Stability):
    """A checked, immutable description of a system. `replace` gives a changed copy.

    Example:
        >>> mine = Scenario(load=0.7, servers=[Server(speed=2), Server(count=3)])
        >>> mine.num_servers, mine.replace(load=0.9).job_rate
        (4, 4.5)
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_scenario(self)
        return self

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some fields changed. A new pace replaces the old one.

        Args:
            **changes: The new values, by field.
        """
        if changes.keys() & {"load", "arrival_rate"}:
            changes = {"load": None, "arrival_rate": None} | changes
        return super().replace(**changes)

    def with_switch_off(self, rules: Sequence[str | float]) -> Self:
        """Return a copy in which each server has its own one of these switch-off rules.

        Args:
            rules: For each server, "never", "instant" or an idle time.
        """
        listed = [group for group in self.servers for _ in range(group.count)]
        runs = itertools.groupby(zip(listed, rules, strict=True))
        groups = [like.replace(switch_off=rule, count=len(list(run))) for (like, rule), run in runs]
        return self.replace(servers=groups)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that affects results; the name and description do not."""
        plain = self.model_copy(update={"trace": None, "name": "", "description": None}).to_dict()
        text = json.dumps([plain, self.trace.digest if self.trace else None], sort_keys=True)
        return hashlib.sha256(text.encode()).hexdigest()[:20]
