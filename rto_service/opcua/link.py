"""A unit's tags on one session: reads that keep quality, and typed writes."""

import math
import time
from collections.abc import Mapping, Sequence
from datetime import UTC

from asyncua import ua

from rto_service.config.registers import NumberType
from rto_service.config.tags import Tag, Unusable
from rto_service.opcua.directory import Directory, Site
from rto_service.opcua.failures import RequestFailed
from rto_service.opcua.server import Server
from rto_service.opcua.session import Session, request_for, value_of
from rto_service.opcua.status import hints_at_change, objection, status_name
from rto_service.opcua.stragglers import Stragglers
from rto_service.opcua.structures import Types, decoded
from rto_service.opcua.subscription import Subscription
from rto_service.opcua.values import number_in

LOOK_UP_PERIOD = 2.0  # seconds between look-ups while a tag is missing or unwritable: a starting server adds them late
LOOK_UP_SHARE = 0.1  # of the time, at most, where a look-up is slow
SIGN_OF_LIFE = 2.0  # seconds after a failed read in which the server must answer for the link to stand

Reading = tuple[dict[str, float], dict[str, str]]  # the good values, and what is wrong with each other tag


class Link:
    def __init__(self, session: Session, tags: Sequence[Tag], stragglers: Stragglers | None = None) -> None:
        """`stragglers` may come from an earlier connection."""
        self.session, self._tags = session, tags
        self._stragglers = stragglers or Stragglers(Server(session.settings), tags)
        self._directory = Directory(session, tags)
        self.subscription = Subscription(session)
        self._hints: set[tuple[str, object]] = set()  # of a change, in the last read
        self._encodings: dict[str, object] = {}
        self._next_look_up = -math.inf
        self._doubted = True
        self._nodes: list[ua.NodeId] = []
        self._requests: list[ua.ReadValueId] = []
        self._slots: list[tuple[Tag, Site, int]] = []  # with the number of the request that reads each
        self._left_out: set[str] = set()

    @property
    def types(self) -> dict[str, NumberType]:
        """Of the tags that are to be written and can be."""
        return self._directory.types

    @property
    def unwritable(self) -> dict[str, str]:
        return self._directory.unwritable

    def doubt(self) -> None:
        """Have the tags looked up again before the next read."""
        self._doubted = True
        self.subscription.doubt()

    async def resolve(self) -> None:
        """Look up namespaces, members and types."""
        began = time.monotonic()
        await self.session.refresh_namespaces()
        directory = Directory(self.session, self._tags)
        await directory.find()
        self._directory, self._doubted = directory, True
        await self._stragglers.attend(self.session, directory)
        self._left_out = set(self._stragglers.faults)
        await directory.examine_targets(self._left_out)
        sources = {name: site for name, site in directory.sources.items() if name not in self._left_out}
        numbers = {node: number for number, node in enumerate(dict.fromkeys(site.node for site in sources.values()))}
        self._nodes, self._requests = list(numbers), list(map(request_for, numbers))
        self._slots = [(tag, site, numbers[site.node]) for tag in self._tags if (site := sources.get(tag.name))]
        self._doubted = False
        self._next_look_up = time.monotonic() + max(LOOK_UP_PERIOD, (time.monotonic() - began) / LOOK_UP_SHARE)

    async def read(self) -> Reading:
        try:
            return await self._read_afresh()
        except RequestFailed as failure:
            if failure.status == "BadTooManyOperations":
                raise
            self._stragglers.unanswered()
            if not await self.session.answers(min(SIGN_OF_LIFE, self.session.settings.timeout)):
                raise
        return await self._read_afresh()

    async def read_thoroughly(self) -> Reading:
        """For a check: if the read is slow, wait until the slow tags have been told from the others."""
        try:
            began, found = time.monotonic(), await self.read()
            if not (self._stragglers.faults or self._stragglers.is_slow(time.monotonic() - began)):
                return found
        except RequestFailed as failure:
            if failure.status == "BadTooManyOperations":
                raise
        await self._stragglers.sort_all(self.session, self._directory)
        return await self.read()

    async def ages(self) -> dict[str, float]:
        """For a check: the seconds since each tag's source last stamped it, if the server tells."""
        results, found = await self.session.read_running(self._requests), {}
        for tag, _, number in self._slots:
            if stamp := results[number].SourceTimestamp:
                found[tag.name] = time.time() - stamp.replace(tzinfo=stamp.tzinfo or UTC).timestamp()
        return found

    async def _read_afresh(self) -> Reading:
        """A read that hints at a change of the server's tags is not believed: they are looked up, and read again."""
        directory, hints = self._directory, self._hints
        incomplete = directory.unresolved or directory.unwritable or hints
        if (
            self._doubted
            or self._left_out != self._stragglers.faults.keys()
            or (incomplete and time.monotonic() > self._next_look_up)
        ):
            await self.resolve()
        await self._stragglers.attend(self.session, self._directory)
        found = await self._read()
        if self._hints - hints or self.session.namespaces != self._directory.namespaces:
            await self.resolve()
            found = await self._read()
        if self.session.namespaces != self._directory.namespaces:
            self._doubted = True
            return {}, dict.fromkeys(
                (tag.name for tag in self._tags), "cannot be told, as the namespaces keep changing"
            )
        return found

    async def _read(self) -> Reading:
        if self.session.settings.subscribe:
            await self.subscription.keep(self._nodes)
        began, values, self._hints = time.monotonic(), {}, set()
        faults = {**self._directory.unresolved, **self._stragglers.faults}
        results = await self.session.read_running(self._requests)
        self._stragglers.answered(time.monotonic() - began)
        for tag, site, number in self._slots:
            try:
                if tag.name not in faults:
                    values[tag.name] = self._number(tag, site, results[number])
            except Unusable as fault:
                faults[tag.name] = str(fault)
        return values, faults

    def _number(self, tag: Tag, site: Site, result: ua.DataValue) -> float:
        if code := result.StatusCode.value if result.StatusCode else 0:
            self._hints |= {(tag.name, code)} if hints_at_change(code) else set()
            if fault := objection(tag, code):
                raise Unusable(fault)
        content = result.Value.Value if result.Value else None
        if tag.target == tag.place and (kind := self.types.get(tag.name)) and result.Value and content is not None:
            self._hints |= {(tag.name, "type")} if result.Value.VariantType.name != kind.name else set()
        if site.layout:
            encoding = getattr(content[0] if isinstance(content, list) and content else content, "TypeId", None)
            if self._encodings.get(tag.name, encoding) != encoding:  # the same members may now be in another order
                self._hints.add((tag.name, encoding))
            self._encodings[tag.name] = encoding
            try:
                content = decoded(content, site.layout)
            except ValueError:
                self._hints.add((tag.name, "layout"))
                raise Unusable("is a structure that does not fit the server's description of it") from None
        return number_in(tag, site.place, content)

    async def write(self, values: Mapping[str, float]) -> dict[str, str]:
        """Each tag's status. After a `LinkError`, any of the values may still have arrived."""
        writes = []
        for name, value in values.items():
            kind, (node, place, _) = self.types[name], self._directory.targets[name]
            raw = kind.value(kind.nearest(place.raw(value))).item()
            variant = ua.Variant(raw if place.element is None else [raw], ua.VariantType[kind.name])
            writes.append((node, place.element, variant))
        codes = [status.value for status in await self.session.write(writes)]
        self._doubted |= any(map(hints_at_change, codes))
        return dict(zip(values, map(status_name, codes), strict=True))

    async def source_types(self) -> dict[str, NumberType | None]:
        """Of the nodes that are read."""
        sites = {tag.name: site for tag, site, _ in self._slots}
        parts = ua.AttributeIds.Value, ua.AttributeIds.DataType
        results = await self.session.read([request_for(site.node, part) for site in sites.values() for part in parts])
        types = Types(self.session)
        return {
            name: await types.number_type(value, value_of(kind))
            for name, value, kind in zip(sites, results[::2], results[1::2], strict=True)
        }
