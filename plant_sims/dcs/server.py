"""The simulated DCS on OPC UA, as strict as a real one."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AttributeService

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.habits import Habits
from plant_sims.dcs.nodes import OWN, AddressSpace
from plant_sims.dcs.security import APPLICATION_URI, Security
from plant_sims.dcs.subscriptions import subscribed
from rto_service.errors import RtoError
from rto_service.opcua.failures import silence_libraries

MAX_NODES = 100  # in one read or write
PUBLISH_PERIOD = 0.5  # seconds between updates for clients that subscribe
_CRITICAL = bytes.fromhex("551d130101ff")  # of the basic constraints. To spell out "false" there breaks DER
_SERVICE_LEVEL = ua.NodeId(ua.Int32(ua.ObjectIds.Server_ServiceLevel))


def plant_clock(dcs: Dcs) -> Callable[[], float]:
    start, began = time.monotonic(), time.time()
    dcs.wall = lambda moment: began + moment / dcs.speed
    return lambda: (time.monotonic() - start) * dcs.speed


class StrictAttributes(AttributeService):
    """Answers for the DCS's tags straight from the simulation."""

    def __init__(
        self, server: Server, nodes: AddressSpace, dcs: Dcs, habits: Habits, clock: Callable[[], float], max_nodes: int
    ) -> None:
        super().__init__(server.iserver.aspace)
        self._server = server
        self._nodes, self._dcs, self._habits, self._clock, self._max_nodes = nodes, dcs, habits, clock, max_nodes

    def _begin(self, items: Sequence[ua.ReadValueId | ua.WriteValue], *, writing: bool) -> None:
        if len(items) > self._max_nodes:
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)
        if not items:
            raise ServiceError(ua.StatusCodes.BadNothingToDo)
        self._dcs.advance(self._clock())
        if items[0].NodeId in self._nodes.variables:
            self._habits.on_request(writing)

    def value(self, node: ua.NodeId, now: Any, element: int | None = None) -> ua.DataValue:
        variant, code = self._nodes.variables[node].read(self._dcs, element)
        analyser = self._dcs.analysers.get(self._nodes.variables[node].first.name)
        changed: Any = datetime.fromtimestamp(self._dcs.wall(analyser.shown), UTC) if analyser else now
        return ua.DataValue(variant, ua.StatusCode(ua.UInt32(code)), SourceTimestamp=changed, ServerTimestamp=now)

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        self._begin(params.NodesToRead, writing=False)
        now = datetime.now(UTC)
        return [self._read(item, now) for item in params.NodesToRead]

    def _read(self, item: ua.ReadValueId, now: datetime) -> ua.DataValue:
        if item.AttributeId == ua.AttributeIds.Value:
            if item.NodeId in self._nodes.variables:
                if self._habits.scans_only_subscribed and item.NodeId not in subscribed(self._server):
                    return ua.DataValue(None, ua.StatusCode(ua.UInt32(ua.StatusCodes.BadWaitingForInitialData)))
                return self.value(item.NodeId, now, _element(item))
            if item.NodeId == _SERVICE_LEVEL:
                return ua.DataValue(ua.Variant(self._habits.service_level, ua.VariantType.Byte))
            if item.NodeId.NamespaceIndex > OWN:  # in the middle of a reload
                return ua.DataValue(None, ua.StatusCode(ua.UInt32(ua.StatusCodes.BadNodeIdUnknown)))
        return self._aspace.read_attribute_value(item.NodeId, ua.AttributeIds(item.AttributeId))

    async def write(self, params: ua.WriteParameters, user: User | None = None) -> list[ua.StatusCode]:
        if user is None or user.role == UserRole.Admin:  # the server itself: no client is ever an admin
            return await super().write(params)
        self._begin(params.NodesToWrite, writing=True)
        return [ua.StatusCode(getattr(ua.StatusCodes, self._write(item))) for item in params.NodesToWrite]

    def _write(self, item: ua.WriteValue) -> str:
        variable, data = self._nodes.variables.get(item.NodeId), item.Value
        if item.NodeId not in self._aspace:
            return "BadNodeIdUnknown"
        if variable is None or item.AttributeId != ua.AttributeIds.Value or not variable.first.writable:
            return "BadNotWritable"
        if data.SourceTimestamp or data.ServerTimestamp:
            return "BadWriteNotSupported"
        return variable.write(self._dcs, data.Value or ua.Variant(), _element(item))


def _element(item: ua.ReadValueId | ua.WriteValue) -> int | None:
    return int(item.IndexRange) if item.IndexRange and item.IndexRange.isdigit() else None


@asynccontextmanager
async def serving(
    dcs: Dcs,
    port: int = 0,
    *,
    clock: Callable[[], float] | None = None,
    namespace_shift: int = 0,
    max_nodes: int = MAX_NODES,
    security: Security | None = None,
    habits: Habits | None = None,
) -> AsyncIterator[str]:
    """Serve on loopback, and give the URL. Port 0 picks a free one."""
    silence_libraries()
    server = Server()
    await server.init()
    server.set_endpoint(f"opc.tcp://127.0.0.1:{port}")
    server.set_server_name(f"Simulated DCS: {dcs.config.name}")
    await server.set_application_uri(APPLICATION_URI)
    server.allow_remote_admin(False)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    if security:
        await security.apply(server)
    for number in range(namespace_shift):
        await server.register_namespace(f"urn:rto:sim:spare:{number}")
    await (nodes := AddressSpace(server, dcs)).build()
    habits = habits or Habits()
    habits.apply(server, nodes.tags_at)
    for limit in ("MaxNodesPerRead", "MaxNodesPerWrite"):
        node = server.get_node(getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_{limit}"))
        await node.write_value(ua.Variant(max_nodes, ua.VariantType.UInt32))
    clock = clock or plant_clock(dcs)
    attributes = server.iserver.attribute_service = StrictAttributes(server, nodes, dcs, habits, clock, max_nodes)
    try:
        await server.start()
    except OSError as error:
        raise RtoError(f"Port {port} cannot be used: {error.strerror}. Choose another with --port.") from None

    for endpoint in server.iserver.endpoints if habits.malformed_certificate else ():
        endpoint.ServerCertificate = ua.ByteString(
            (endpoint.ServerCertificate or b"").replace(_CRITICAL, _CRITICAL[:-1] + b"\0")
        )

    async def publish() -> None:
        while True:
            dcs.advance(clock())
            if habits.reload.is_set():
                await nodes.reload()
                habits.reload.clear()
            for node in subscribed(server, for_values=True) & nodes.variables.keys():
                await server.write_attribute_value(node, attributes.value(node, datetime.now(UTC)))
            await asyncio.sleep(PUBLISH_PERIOD)

    publisher = asyncio.create_task(publish())
    try:
        assert server.bserver
        yield f"opc.tcp://127.0.0.1:{server.bserver.port}"
    finally:
        publisher.cancel()
        await asyncio.gather(publisher, return_exceptions=True)
        await server.stop()
        await habits.end_sessions()
