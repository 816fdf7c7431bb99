"""The DCS's tags as OPC UA nodes: plain numbers, raw counts, mode words, arrays and structures."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from asyncua import Node, Server, ua
from asyncua.common.structures104 import new_struct, new_struct_field
from asyncua.ua.ua_binary import pack_uatype

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.status import code_of
from plant_sims.dcs.subscriptions import end_monitoring
from plant_sims.dcs.tags import DcsTag
from rto_service.config.places import Place
from rto_service.config.values import NodeAddress

TAGS_PER_FOLDER = 100  # asyncua takes quadratic time to fill one folder
OWN = 1  # the server's own namespace, for folders, properties and types


class Slot(NamedTuple):
    """One number within a node."""

    name: str
    tag: DcsTag
    place: Place

    @property
    def kind(self) -> ua.VariantType:
        text = self.tag.words and isinstance(self.tag.words[1], str)
        return ua.VariantType.String if text else ua.VariantType[self.tag.type.name]

    @property
    def writable(self) -> bool:
        return self.tag.writable and self.place is not self.tag.shown_at

    @property
    def readable(self) -> bool:
        return self.tag.shown_at is None or self.place is self.tag.shown_at

    def raw(self, value: float) -> Any:
        if self.tag.words:
            return word if isinstance(word := self.tag.words[bool(value)], str) else int(word)
        counts = self.place.raw(value)
        return self.tag.type.value(self.tag.type.nearest(counts) if self.tag.type.whole else counts).item()

    def value(self, raw: Any) -> float:
        return float(raw == self.raw(True)) if self.tag.words else self.place.value(float(raw))


@dataclass
class Variable:
    """One node: a single slot, an array's elements by index, or a structure's members by name."""

    slots: dict[int | str | None, Slot] = field(default_factory=dict)
    encoding: ua.NodeId | None = None  # of a structure

    @property
    def first(self) -> Slot:
        return next(iter(self.slots.values()))

    def read(self, dcs: Dcs, element: int | None = None) -> tuple[ua.Variant, int]:
        """With the worst status of its parts."""
        if not self.first.readable:
            return ua.Variant(), ua.StatusCodes.BadNotReadable
        if element is not None and element not in self.slots:
            return ua.Variant(), ua.StatusCodes.BadIndexRangeNoData
        readings = {key: dcs.read(slot.name) for key, slot in self.slots.items() if element in (None, key)}
        raw = {key: self.slots[key].raw(value) for key, (value, _) in readings.items()}
        code = max(code_of(status) for _, status in readings.values())
        if self.encoding:
            body = b"".join(pack_uatype(self.slots[key].kind, part) for key, part in raw.items())
            return ua.Variant(ua.ExtensionObject(self.encoding, ua.ByteString(body))), code
        return self.variant(raw, element), code

    def variant(self, raw: dict[Any, Any], element: int | None = None) -> ua.Variant:
        if None in raw:
            return ua.Variant(raw[None], self.first.kind)
        indexes = range(max(raw) + 1) if element is None else [element]
        return ua.Variant([raw.get(index, self.first.raw(0.0)) for index in indexes], self.first.kind)

    def write(self, dcs: Dcs, variant: ua.Variant, element: int | None) -> str:
        slot = self.slots.get(element)
        if slot is None or not slot.writable:
            return "BadNotWritable"
        if variant.VariantType != slot.kind or bool(variant.is_array) != (element is not None):
            return "BadTypeMismatch"
        return dcs.write(slot.name, slot.value(variant.Value if element is None else variant.Value[0]))


class AddressSpace:
    def __init__(self, server: Server, dcs: Dcs) -> None:
        self._server, self._dcs = server, dcs
        self.variables: dict[ua.NodeId, Variable] = {}
        self._folders: list[Node] = []
        self._parents: dict[NodeAddress, Node] = {}

    def tags_at(self, node: ua.NodeId) -> list[str]:
        return [slot.name for slot in self.variables.get(node, Variable()).slots.values()]

    async def build(self) -> None:
        variables = {}
        for number, ((address, path), variable) in enumerate(self._grouped().items()):
            if number % TAGS_PER_FOLDER == 0:
                area = f"Area{number // TAGS_PER_FOLDER + 1}"
                self._folders.append(await self._server.nodes.objects.add_folder(f"ns=1;s={area}", f"1:{area}"))
            variables[await self._add(address, path, variable)] = variable
        self.variables = variables

    async def reload(self) -> None:
        """As an aggregating server does after a download: the same tags, under new namespace indexes."""
        old, self.variables = self.variables, {}
        end_monitoring(self._server, old)
        await self._server.delete_nodes(self._folders, recursive=True)
        self._folders, self._parents = [], {}
        used, array = {node.NamespaceIndex for node in old}, self._server.nodes.namespace_array
        names = [
            f"urn:unloaded:{at}" if at in used and at > OWN else uri for at, uri in enumerate(await array.read_value())
        ]
        await array.write_value(names)
        await self.build()

    def _grouped(self) -> dict[tuple[NodeAddress, str], Variable]:
        """By node and path. Members that are written, nested or arrays get nodes of their own, as a PLC gives them."""
        slots = [
            Slot(name, tag, place)
            for name, tag in self._dcs.tags.items()
            for place in (tag.place, tag.shown_at)
            if place
        ]
        apart = {
            place.node
            for slot in slots
            if (place := slot.place).member and (slot.tag.writable or "." in place.member or place.element is not None)
        }
        variables = defaultdict[tuple[NodeAddress, str], Variable](Variable)
        for slot in slots:
            node, element, member = (slot.place.node, None, None) if slot.place.inherited else slot.place[:3]
            path, key = (member or "", element) if node in apart or not member else ("", member)
            variables[node, path].slots.setdefault(key, slot)  # inputs may share a switch
        return variables

    async def _add(self, address: NodeAddress, path: str, variable: Variable) -> ua.NodeId:
        (space, identifier), slot = address, variable.first
        index = space if isinstance(space, int) else await self._server.register_namespace(space)
        parent, label = self._folders[-1], identifier if isinstance(identifier, str) else slot.name
        for member in path.split(".") if path else ():
            if (key := NodeAddress(index, identifier)) not in self._parents:
                self._parents[key] = await parent.add_object(
                    _node_id(identifier, index), ua.QualifiedName(label, index)
                )
            parent, identifier, label = self._parents[key], f"{identifier!s}.{member}", member
        if isinstance(next(iter(variable.slots)), str):
            data_type, value = await self._define(variable), ua.Variant(ua.ExtensionObject())
        else:
            data_type, value = None, variable.variant({key: one.raw(0.0) for key, one in variable.slots.items()})
        node = await parent.add_variable(
            _node_id(identifier, index), ua.QualifiedName(label, index), value, datatype=data_type
        )
        if slot.writable:
            await node.set_writable()
        if None in variable.slots and slot.place is slot.tag.place and slot.place[3:5] == (1, 0):
            await _add_properties(node, slot)
        return node.nodeid

    async def _define(self, variable: Variable) -> ua.NodeId:
        members = [new_struct_field(str(key), slot.kind) for key, slot in variable.slots.items()]
        data_type, (encoding, *_) = await new_struct(self._server, OWN, f"Block{id(variable)}", members)
        variable.encoding = encoding.nodeid
        return data_type.nodeid


def _node_id(identifier: Any, index: Any) -> ua.NodeId:
    return ua.NodeId(identifier, index)


async def _add_properties(node: Node, slot: Slot) -> None:
    if slot.tag.unit:
        units = ua.EUInformation(DisplayName=ua.LocalizedText(slot.tag.unit))
        await node.add_property(_node_id(f"{slot.name}.unit", OWN), "0:EngineeringUnits", units)
    if slot.tag.range:
        await node.add_property(_node_id(f"{slot.name}.range", OWN), "0:EURange", ua.Range(*slot.tag.range))
