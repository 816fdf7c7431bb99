"""What the clients have subscribed to. asyncua's server tells that only through its private parts."""

from collections.abc import Collection, Iterator
from typing import Any

from asyncua import Server, ua


def _items(server: Server) -> Iterator[tuple[Any, Any, ua.NodeId]]:
    """Each monitored item, with the service that holds it and its node."""
    inner: Any = server.iserver
    for subscription in inner.subscription_service.subscriptions.values():
        for item in list((service := subscription.monitored_item_srv)._monitored_items.values()):
            if watched := inner.aspace._handle_to_attribute_map.get(item.callback_handle):
                yield item, service, watched[0]


def subscribed(server: Server, *, for_values: bool = False) -> set[ua.NodeId]:
    """With `for_values`, those that a client wants only the status of are left out."""
    status = ua.DataChangeTrigger.Status
    return {
        node for item, _, node in _items(server) if not (for_values and getattr(item.filter, "Trigger", None) == status)
    }


def end_monitoring(server: Server, nodes: Collection[ua.NodeId]) -> None:
    """Before they are deleted, since asyncua fails on a node that is still monitored."""
    for item, service, node in _items(server):
        if node in nodes:
            service.delete_monitored_items([item.monitored_item_id])
