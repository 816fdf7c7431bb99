"""A period of the server's own history, read into the same table as an export."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rto_service.commissioning.exports.files.cells import Progress
from rto_service.commissioning.exports.options import ExportError, Wanted
from rto_service.commissioning.exports.table import Export, Origin, Series, check_count, tabulate
from rto_service.commissioning.exports.time.timeline import sort_times
from rto_service.config.schema import UnitConfig
from rto_service.config.tags import Tag, tags_of

if TYPE_CHECKING:
    from rto_service.opcua.recordings import Recording


class Span(NamedTuple):
    """In seconds since 1970. Both ends belong to it."""

    start: float
    end: float

    def __str__(self) -> str:
        return "from {:%Y-%m-%d %H:%M:%S} to {:%Y-%m-%d %H:%M:%S} UTC".format(
            *(datetime.fromtimestamp(seconds, UTC) for seconds in self)
        )


def read_history(config: UnitConfig, wanted: Sequence[Wanted], span: Span, progress: Progress) -> Export:
    from rto_service.opcua.recordings import Recall

    if not (config.opcua and config.opcua.url):
        raise ExportError(
            "The unit file has no [opcua] table with a url to say which server. Add it, or give an export file."
        )
    names = {variable.name for variable in wanted}
    tags = {tag.name: tag for tag in tags_of(config) if tag.name in names}
    if nodeless := [variable.name for variable in wanted if variable.required and variable.name not in tags]:
        raise ExportError(f"The unit file gives no node for {', '.join(nodeless)}. Add it, or give an export file.")

    def report(share: float, count: int) -> None:
        check_count(count)
        progress(share)

    held = {variable.name for variable in wanted if variable.stepwise}
    try:
        url, recordings = asyncio.run(Recall(list(tags.values()), *span, held, report).from_any(config.opcua))
        return _table(wanted, tags, recordings, span, config.steady_state.window, url)
    except ExportError as error:
        raise ExportError(f"The server's history {span} {error}") from None


def _lack(name: str, tag: Tag | None, recording: "Recording | None") -> str | None:
    """Why a variable cannot be replayed."""
    if tag is None or recording is None:
        return f"{name} has no node"
    subject = f"{name} ({tag.place.node})"
    if recording.absence or not recording.times:
        return f"{subject} {recording.absence or 'has no history in this period'}"
    if np.isnan(recording.values).all():
        return f"{subject} has no good value: it {recording.faults.most_common(1)[0][0]}"
    return None


def _table(
    wanted: Sequence[Wanted],
    tags: dict[str, Tag],
    recordings: dict[str, "Recording"],
    span: Span,
    window: float,
    url: str,
) -> Export:
    lacks = {v.name: lack for v in wanted if (lack := _lack(v.name, tags.get(v.name), recordings.get(v.name)))}
    if any(variable.required and variable.name in lacks for variable in wanted):
        remedy = "Have the server keep history for the outputs, choose a period that it covers, or give an export file."
        raise ExportError("\n".join(["is not enough:", *(f"{lack}." for lack in lacks.values()), remedy]))
    found = [(variable, recordings[variable.name]) for variable in wanted if variable.name not in lacks]
    first = min(min(recording.times) for variable, recording in found if not variable.stepwise)
    series, skipped = [], Counter[str]()
    for variable, recording in found:
        times, values = np.array(recording.times), np.array(recording.values)
        if times[0] < span.start:  # the value in force at the start is no sample of its own
            times[0] = times[1:].min(initial=first)
            if np.any(times[1:] == times[0]):
                times, values = times[1:], values[1:]
        series.append(Series(variable, sort_times(np.round(times, 6)), values))
        skipped["values of bad quality"] += recording.bad_quality
        skipped["values that are no usable number"] += recording.faults.total() - recording.bad_quality
    gaps = set[str]()
    times, stamps, columns = tabulate(series, window, skipped, gaps, by_tag=True)
    if len(times) < 2:
        raise ExportError("has only one sample. Choose a longer period.")
    notes = [f"This is the history of {url}, with times in UTC.", *(f"{lack}." for lack in lacks.values())]
    notes += sorted(gaps)
    origins = {name: Origin(str(tags[name].place.node), "source timestamp", ("status code",)) for name in columns}
    return Export(times, stamps, True, columns, dict(+skipped), notes, origins)
