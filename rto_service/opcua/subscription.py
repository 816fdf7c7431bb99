"""A subscription beside the polling, since some gateways scan a tag only while a client subscribes to it.

Its values are never used. It asks only for changes of status, so it costs next to no traffic.
"""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

from asyncua import ua

from rto_service.opcua.failures import RequestFailed, as_link_error
from rto_service.opcua.session import Session, request_for
from rto_service.opcua.status import hints_at_change

PUBLISHING = 0.1  # seconds: how soon it is known that the tags are being scanned
KEEP_ALIVE = 100  # publishing intervals between the server's signs of life
LIFETIME = 6  # such signs that may go unheard, before either side takes the subscription for lost
FIRST_SCAN = 2.0  # seconds that the first read waits for the tags' first values, at most
RETRY = 60.0  # seconds after a refusal
STATUS_ONLY = ua.DataChangeFilter(Trigger=ua.DataChangeTrigger.Status)


class Subscription:
    """Keeps one session's nodes subscribed. A refusal is noted in `fault`, and the polling goes on without."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.fault: str | None = None
        self._id: int | None = None
        self._nodes: list[ua.NodeId] = []
        self._renew_at, self._silence, self._is_doubted = 0.0, RETRY, False
        self._unheard, self._all_heard = set[int](), asyncio.Event()

    def doubt(self) -> None:
        """Have it made anew. An online change may end a tag's monitoring, and leave its node id as it was."""
        self._is_doubted = True

    async def keep(self, nodes: Sequence[ua.NodeId]) -> None:
        """Cheap while they are the same, and the server shows signs of life. The new one comes before the old goes."""
        if not nodes or (nodes == self._nodes and time.monotonic() < self._renew_at and not self._is_doubted):
            return
        client, old = self._session.client.uaclient, self._id
        self._id, self._nodes, self._renew_at = None, list(nodes), time.monotonic() + RETRY
        self._is_doubted = False
        try:
            with as_link_error(self._session.url):
                self.fault = await self._subscribe()
        except RequestFailed as failure:
            self.fault = failure.status
        if old is not None:
            with suppress(RequestFailed), as_link_error(self._session.url):
                await client.delete_subscriptions([old])

    async def _subscribe(self) -> str | None:
        wish = ua.CreateSubscriptionParameters(
            RequestedPublishingInterval=1000 * PUBLISHING,
            RequestedMaxKeepAliveCount=ua.UInt32(KEEP_ALIVE),
            RequestedLifetimeCount=ua.UInt32(LIFETIME * KEEP_ALIVE),
            PublishingEnabled=True,
        )
        granted = await self._session.client.uaclient.create_subscription(wish, self._published)
        self._id = granted.SubscriptionId
        self._silence = max(
            LIFETIME * granted.RevisedMaxKeepAliveCount * granted.RevisedPublishingInterval / 1000, RETRY
        )
        self._unheard, self._all_heard = set(range(len(self._nodes))), asyncio.Event()
        refused = await self._monitor(sorted(self._unheard), STATUS_ONLY)
        unfiltered = [at for at, why in refused.items() if "Filter" in why]
        refused = {at: why for at, why in refused.items() if "Filter" not in why} | await self._monitor(
            unfiltered, None
        )
        self._unheard -= refused.keys()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._all_heard.wait(), FIRST_SCAN if self._unheard else 0)
        # A tag that is not on the server has a fault of its own.
        return next((why for why in refused.values() if not why.startswith(("BadNodeId", "BadNotReadable"))), None)

    async def _monitor(self, handles: list[int], only: ua.DataChangeFilter | None) -> dict[int, str]:
        """Returns those that were refused, with why. A tag is scanned twice in a sample period."""
        session, refused = self._session, dict[int, str]()
        for start in range(0, len(handles), session.read_limit):
            chunk = handles[start : start + session.read_limit]
            items = [
                ua.MonitoredItemCreateRequest(
                    ItemToMonitor=request_for(self._nodes[at]),
                    MonitoringMode=ua.MonitoringMode.Reporting,
                    RequestedParameters=ua.MonitoringParameters(
                        ClientHandle=ua.UInt32(at),
                        SamplingInterval=1000 * session.settings.sample_period / 2,
                        Filter=only or ua.ExtensionObject(),
                        QueueSize=ua.UInt32(1),
                    ),
                )
                for at in chunk
            ]
            request = ua.CreateMonitoredItemsParameters(SubscriptionId=ua.UInt32(self._id or 0), ItemsToCreate=items)
            results = await session.client.uaclient.create_monitored_items(request)
            refused |= {
                at: one.StatusCode.name for at, one in zip(chunk, results, strict=False) if not one.StatusCode.is_good()
            }
        return refused

    def _published(self, result: ua.PublishResult) -> None:
        if result.SubscriptionId != self._id:
            return
        self._renew_at = time.monotonic() + self._silence
        for news in result.NotificationMessage.NotificationData or ():
            if isinstance(news, ua.StatusChangeNotification):  # the server has ended it
                self.doubt()
            elif isinstance(news, ua.DataChangeNotification):
                codes = {item.ClientHandle: item.Value.StatusCode for item in news.MonitoredItems}
                self._is_doubted |= any(
                    code and hints_at_change(code.value) for at, code in codes.items() if at not in self._unheard
                )
                self._unheard -= codes.keys()
        if not self._unheard:
            self._all_heard.set()

    @property
    def warning(self) -> str | None:
        return self.fault and (
            f"{self._session.url} has refused a subscription ({self.fault}), so the tags are only polled. A gateway "
            "that scans only subscribed tags may then give old values. Otherwise, set opcua.subscribe = false."
        )
