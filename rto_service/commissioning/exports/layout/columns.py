"""Which column of a table is taken for what."""

from dataclasses import dataclass, field

from rto_service.commissioning.exports.files.cells import Row
from rto_service.commissioning.exports.layout.head import Head

Columns = tuple[int, ...]


@dataclass
class Layout:
    first: int  # the first row that may hold data
    head: Head
    values: dict[str, int]  # by variable
    tag: int | None = None  # for a long table
    qualities: dict[str, Columns] = field(default_factory=dict)  # a value must be good by all of them
    times: dict[str, Columns] = field(default_factory=dict)  # one column, a date and a time, or none
    notes: set[str] = field(default_factory=set)

    @property
    def header(self) -> Row:
        return self.head.header

    @property
    def taken(self) -> set[int]:
        groups = [self.values.values(), *self.qualities.values(), *self.times.values()]
        return {column for group in groups for column in group} | ({self.tag} if self.tag is not None else set())

    @property
    def free(self) -> list[int]:
        taken = self.taken
        return [column for column in self.head.columns if column not in taken]
