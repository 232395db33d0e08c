"""A case: fields that have known values, so that a kernel compiled for it can leave much out."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Case:
    """Fields are known by name alone, in whichever struct or record they lie."""

    name: str
    values: dict[str, int] = field(default_factory=dict, compare=False)
    #: Of arrays with one axis; and the second axis of others.
    lengths: dict[str, int] = field(default_factory=dict, compare=False)
    columns: dict[str, int] = field(default_factory=dict, compare=False)

    @property
    def fields(self) -> set[str]:
        return {*self.values, *self.lengths, *self.columns}

    def narrowed(self, name: str, **more: dict[str, int]) -> "Case":
        own = {part: getattr(self, part) for part in ("values", "lengths", "columns")}
        return Case(name, **{part: known | more.get(part, {}) for part, known in own.items()})
