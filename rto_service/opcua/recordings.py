"""A period of a unit's tags from the server's history, as the numbers that the live link would have made of them."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import aclosing
from dataclasses import dataclass, field
from datetime import UTC, datetime

from asyncua import ua

from rto_service.config.settings import OpcUa
from rto_service.config.tags import Tag, Unusable
from rto_service.errors import LinkError
from rto_service.opcua.directory import Directory, Site
from rto_service.opcua.history import Archive, NoHistory, Page
from rto_service.opcua.server import connect
from rto_service.opcua.session import Session
from rto_service.opcua.status import objection
from rto_service.opcua.structures import decoded
from rto_service.opcua.values import number_in

MOST_FAULTS = 20  # different ones that are kept for a tag


@dataclass
class Recording:
    times: "array[float]" = field(default_factory=lambda: array("d"))  # seconds since 1970
    values: "array[float]" = field(default_factory=lambda: array("d"))  # NaN where unusable
    bad_quality: int = 0
    faults: Counter[str] = field(default_factory=Counter)  # why values were unusable, reading on from the tag's name
    absence: str | None = None  # why there is no history at all, likewise

    def add(self, tag: Tag, site: Site, page: Page) -> None:
        for time, stored in page:
            value, fault = math.nan, objection(tag, code) if (code := _code(stored)) else None
            self.bad_quality += bool(fault)
            try:
                value = value if fault else _number(tag, site, stored)
            except Unusable as unusable:
                fault = str(unusable)
            if fault:
                self.faults[fault if fault in self.faults or len(self.faults) < MOST_FAULTS else "is unusable"] += 1
            self.times.append(time.timestamp())
            self.values.append(value)


def _code(stored: ua.DataValue) -> int:
    return stored.StatusCode.value if stored.StatusCode else 0


def _number(tag: Tag, site: Site, stored: ua.DataValue) -> float:
    content = stored.Value.Value if stored.Value else None
    try:
        content = decoded(content, site.layout) if site.layout else content
    except ValueError:
        raise Unusable("is a structure that does not fit the server's description of it") from None
    return number_in(tag, site.place, content)


@dataclass(frozen=True)
class Recall:
    """What to fetch."""

    tags: Sequence[Tag]
    start: float  # seconds since 1970
    end: float
    held: Collection[str]  # the tags that also need the value that was in force at the start
    report: Callable[[float, int], None]  # gets the share that is done and the values so far, and may raise to stop

    async def from_any(self, settings: OpcUa) -> tuple[str, dict[str, Recording]]:
        """From the first server of a pair that can be used, with its address."""
        faults = []
        for server in settings.servers:
            try:
                async with connect(server) as session:
                    await session.read_running([])
                    return server.url, await self._from(session)
            except LinkError as error:
                faults.append(str(error))
        raise LinkError(" ".join(faults))

    async def _from(self, session: Session) -> dict[str, Recording]:
        directory, found = Directory(session, self.tags), {tag.name: Recording() for tag in self.tags}
        await directory.find()
        for name, fault in directory.unresolved.items():
            found[name].absence = fault
        nodes = defaultdict[ua.NodeId, list[Tag]](list)  # the elements of one array are fetched together
        for tag in self.tags:
            if site := directory.sources.get(tag.name):
                nodes[site.node].append(tag)
        for number, (node, tags) in enumerate(nodes.items()):
            try:
                archive, (start, end) = Archive(session, node), (_moment(self.start), _moment(self.end))
                before = await archive.in_force(start) if any(tag.name in self.held for tag in tags) else []
                for tag in (tag for tag in tags if tag.name in self.held):
                    found[tag.name].add(tag, directory.sources[tag.name], before)
                async with aclosing(archive.pages(start, end)) as pages:
                    async for page in pages:
                        for tag in tags:
                            found[tag.name].add(tag, directory.sources[tag.name], page)
                        share = (page[-1][0] - start) / (end - start)
                        self.report((number + share) / len(nodes), sum(len(one.times) for one in found.values()))
            except NoHistory as absence:
                found |= {tag.name: Recording(absence=str(absence)) for tag in tags}
        return found


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
