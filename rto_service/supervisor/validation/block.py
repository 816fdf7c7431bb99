"""Many samples at once. Where nothing happens in them, a replay need not take them one by one."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from rto_service.arrays import Array


class SampleBlock(NamedTuple):
    """Consecutive samples of an export, as one table."""

    times: Array
    table: Array  # samples by tags. Its last column is not a number, and stands for every tag that was not read
    columns: Mapping[str, int]

    def of(self, names: Iterable[str]) -> Array:
        return self.table[:, [self.columns.get(name, -1) for name in names]]
