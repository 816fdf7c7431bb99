"""One connection to a server. It is never reused: after it has failed, the caller opens a new one."""

import asyncio
import time
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from rto_service.config.settings import OpcUa
from rto_service.config.values import NodeAddress
from rto_service.errors import LinkError
from rto_service.opcua.client import CarefulClient
from rto_service.opcua.failures import RequestFailed, UnderMaintenance, as_link_error
from rto_service.opcua.standing import CertificateWatch
from rto_service.text import duration

MAX_SKEW = 10.0  # seconds
KEEP_ALIVE = 1 / 3  # of the granted timeout: one may be lost, and the next still comes in time
HEALTHY = 200  # the lowest ServiceLevel that Part 4, 6.6.2.4.2 calls so
_NO_SERVICE = {0: "is under maintenance", 1: "has no data"}


def standard(identifier: int) -> ua.NodeId:
    return ua.NodeId(ua.Int32(identifier))


def request_for(node: ua.NodeId, attribute: ua.AttributeIds = ua.AttributeIds.Value) -> ua.ReadValueId:
    return ua.ReadValueId(NodeId=node, AttributeId=ua.UInt32(attribute))


def value_of(result: ua.DataValue) -> Any:
    good = result.StatusCode is None or result.StatusCode.is_good()
    return result.Value.Value if good and result.Value else None


_STATE, _LEVEL, _NAMESPACES, _TIME, _RETURN, _START, _READ_LIMIT, _WRITE_LIMIT = (
    request_for(standard(getattr(ua.ObjectIds, f"Server_{name}")))
    for name in (
        "ServerStatus_State",
        "ServiceLevel",
        "NamespaceArray",
        "ServerStatus_CurrentTime",
        "EstimatedReturnTime",
        "ServerStatus_StartTime",
        "ServerCapabilities_OperationLimits_MaxNodesPerRead",
        "ServerCapabilities_OperationLimits_MaxNodesPerWrite",
    )
)


class Session:
    def __init__(self, client: CarefulClient, settings: OpcUa, certificates: CertificateWatch) -> None:
        self.client, self.settings, self.url = client, settings, settings.url
        self.namespaces: list[str] = []
        self.level = HEALTHY  # as of the last `read_running`
        self.has_served = False  # it has been fit for that
        self.server_started: object = None
        self._certificates = certificates
        self.read_limit = self._write_limit = 1
        self._last_request = time.monotonic()
        self._jobs: set[asyncio.Task[None]] = set()

    async def prepare(self) -> None:
        most = self.settings.max_nodes_per_request
        limits = await self.read([_READ_LIMIT, _WRITE_LIMIT])
        self.read_limit, self._write_limit = (min(value_of(limit) or most, most) for limit in limits)
        self.server_started = value_of((await self.read([_START]))[0])
        await self.refresh_namespaces()
        self.beside(self._keep_alive())

    def beside(self, job: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run a job for no longer than this session lasts."""
        self._jobs = {*(task for task in self._jobs if not task.done()), task := asyncio.create_task(job)}
        return task

    async def end_jobs(self) -> None:
        while running := [task for task in self._jobs if not task.done()]:
            for task in running:
                task.cancel()
            await asyncio.wait(running, timeout=self.settings.timeout)  # asyncua may swallow a cancellation

    async def _keep_alive(self) -> None:
        """If this fails, the next sample finds out why."""
        while True:
            if (left := self._last_request + KEEP_ALIVE * self.client.granted - time.monotonic()) > 0:
                await asyncio.sleep(left)
            else:
                with suppress(LinkError):
                    await self.read([_STATE])

    async def answers(self, within: float) -> bool:
        """Whether the server itself answers. It may first have to finish a request that we gave up on."""
        with suppress(TimeoutError, LinkError):
            async with asyncio.timeout(within):
                while True:
                    try:
                        return bool(await self.read([_STATE]))
                    except RequestFailed as failure:
                        if failure.status != "BadTimeout":
                            raise
        return False

    async def warnings(self) -> dict[str, str | None]:
        """What deserves a warning, by subject. None where all is well. A certificate that fails is a `LinkError`."""
        now = value_of((await self.read([_TIME]))[0])
        skew = (
            (now.replace(tzinfo=now.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
            if isinstance(now, datetime)
            else 0
        )
        clock = (
            f"The server's clock is {duration(abs(skew))} {'ahead of' if skew > 0 else 'behind'} this one. "
            "Moves do not depend on it, but logs and certificates do: synchronise the two."
        )
        return self._certificates.warnings() | {"The server's clock": clock if abs(skew) > MAX_SKEW else None}

    async def refresh_namespaces(self) -> None:
        self.namespaces = list(value_of((await self.read([_NAMESPACES]))[0]) or [])

    def node_id(self, address: NodeAddress) -> ua.NodeId | None:
        """None if the server does not have the namespace. Indexes may differ after each restart of the server."""
        if isinstance(address.namespace, int):
            return ua.NodeId(address.identifier, address.namespace)  # type: ignore[arg-type]
        if address.namespace not in self.namespaces:
            return None
        return ua.NodeId(address.identifier, self.namespaces.index(address.namespace))  # type: ignore[arg-type]

    async def read(self, requests: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
        """Chunks go one after another: some servers count their limit across all calls under way."""
        results: list[ua.DataValue] = []
        with as_link_error(self.url):
            for start in range(0, len(requests), self.read_limit):
                chunk = list(requests[start : start + self.read_limit])
                parameters = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Both, NodesToRead=chunk)
                self._last_request = time.monotonic()
                results += await self.client.uaclient.read(parameters)
        if len(results) != len(requests):
            raise LinkError(f"{self.url} answered {len(results)} of {len(requests)} reads.")
        return results

    async def read_running(self, requests: Sequence[ua.ReadValueId]) -> list[ua.DataValue]:
        """As `read`, from a server that says that it is fit to serve. `namespaces` are then those of that moment."""
        self._certificates.check()
        *results, state, level, namespaces = await self.read([*requests, _STATE, _LEVEL, _NAMESPACES])
        if value_of(state) != ua.ServerState.Running:
            names = {known.value: known.name for known in ua.ServerState}
            raise LinkError(f"{self.url} is in state {names.get(value_of(state), 'Unknown')}, not Running.")
        just_fit = max(HEALTHY, self.settings.min_service_level)  # one that states no level outdoes no healthy partner
        self.level = found if isinstance(found := value_of(level), int) else just_fit
        if self.level < self.settings.min_service_level:
            text = (
                f"{self.url} says that it {_NO_SERVICE.get(self.level, 'is degraded')} (ServiceLevel {self.level}). "
                "If it always says so, and its data are sound, lower opcua.min_service_level."
            )
            raise LinkError(text) if self.level else UnderMaintenance(text, await self._seconds_to_its_return())
        self.namespaces, self.has_served = value_of(namespaces) or self.namespaces, True
        return results

    async def _seconds_to_its_return(self) -> float | None:
        back, now = map(value_of, await self.read([_RETURN, _TIME]))
        return (back - now).total_seconds() if isinstance(back, datetime) and isinstance(now, datetime) else None

    async def write(self, values: Sequence[tuple[ua.NodeId, int | None, ua.Variant]]) -> list[ua.StatusCode]:
        """Each value goes to a node, or to one element of it.

        The value alone is sent: many servers refuse a write that carries a status or a timestamp.
        """
        statuses: list[ua.StatusCode] = []
        writes = [
            ua.WriteValue(node, ua.UInt32(ua.AttributeIds.Value), index_range(index), ua.DataValue(value, None))
            for node, index, value in values
        ]
        with as_link_error(self.url):
            for start in range(0, len(writes), self._write_limit):
                chunk = writes[start : start + self._write_limit]
                statuses += await self.client.uaclient.write(ua.WriteParameters(NodesToWrite=chunk))
        if len(statuses) != len(values):
            raise LinkError(f"{self.url} answered {len(statuses)} of {len(values)} writes.")
        return statuses

    async def related(self, node: ua.NodeId, reference: int, *, inverse: bool = False) -> dict[str, ua.NodeId]:
        """By browse name."""
        direction = ua.BrowseDirection.Inverse if inverse else ua.BrowseDirection.Forward
        with as_link_error(self.url):
            found = await self.client.get_node(node).get_references(reference, direction)
        return {str(one.BrowseName.Name): ua.NodeId(one.NodeId.Identifier, one.NodeId.NamespaceIndex) for one in found}


def index_range(index: int | None) -> Any:
    return None if index is None else str(index)
