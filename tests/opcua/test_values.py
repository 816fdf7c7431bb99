"""From status codes, mode words, arrays and structures to numbers."""

import asyncio
import json
from contextlib import asynccontextmanager

import pytest
from asyncua import Server, ua
from asyncua.common.structures104 import new_enum, new_struct, new_struct_field
from asyncua.ua.ua_binary import Primitives
from rigs.processes import point_at, rto
from rigs.small_unit import under, write_unit

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.server import serving
from plant_sims.dcs.status import code_of
from plant_sims.plants import bundled, copy_unit
from rto_service import load_config
from rto_service.config.places import Place
from rto_service.config.tags import Tag, Unusable, tags_of
from rto_service.config.values import NodeAddress
from rto_service.opcua.link import Link
from rto_service.opcua.server import connect
from rto_service.opcua.status import objection
from rto_service.opcua.values import number_in

ARTIFICIAL = ["GoodLocalOverride", "GoodEdited", "GoodClamped", "GoodLowLimit", "GoodHighLimit", "GoodConstant"]


def tags(folder, *edits):
    return {tag.name: tag for tag in tags_of(load_config(write_unit(folder, *edits)))}


def test_an_input_can_opt_in_for_its_measured_value_alone(tmp_path):
    found = tags(tmp_path, under("inputs.x", 'measured = "i=7"', "accept_uncertain = true"))
    assert objection(found["x.measured"], code_of("GoodLowLimit")) is None
    assert "Uncertain" in objection(found["x"], code_of("UncertainInitialValue"))


def test_only_a_live_reading_is_a_measurement_unless_the_user_opts_in(tmp_path):
    found = tags(tmp_path, under("outputs.load", "accept_uncertain = true"))
    for code in map(code_of, ARTIFICIAL):
        assert "no measurement" in objection(found["profit"], code)
        assert objection(found["load"], code) is None and objection(found["x"], code) is None
    overflow, semantics_changed, calculated = 0x0480, 0x4000, 0x0401
    for code in (overflow, semantics_changed, calculated, code_of("GoodOverload"), code_of("GoodCascade")):
        assert objection(found["profit"], code) is None
    assert all(objection(found[name], code_of("GoodNoData")) for name in ("load", "x"))


@pytest.mark.parametrize(
    ("when", "shown", "meaning"),
    [
        ("", True, 1),
        ("", 0, 0),
        ("", 8, "reads 8, which is not plainly true or false. List what means remote in remote_when"),
        ("", "true", "not plainly true or false"),
        ("[64, 128]", 64, 1),
        ("[64, 128]", 1, 0),
        ("[0]", False, 1),
        ('["RCAS"]', "Rcas  ", 1),
        ('["RCAS"]', ua.LocalizedText("RCAS"), 1),
        ('["RCAS"]', "CAS", 0),
        ('["RCAS"]', 64, "remote_when lists no numbers"),
    ],
)
def test_a_mode_word_means_remote_only_as_the_file_says(tmp_path, when, shown, meaning):
    tag = tags(tmp_path, under("inputs.x", 'remote = "i=7"', f"remote_when = {when}" * bool(when)))["x.remote"]
    if isinstance(meaning, str):
        with pytest.raises(Unusable, match=meaning):
            number_in(tag, tag.place, shown)
    else:
        assert number_in(tag, tag.place, shown) == meaning


async def test_counts_elements_and_members_are_read_written_browsed_and_checked(tmp_path):
    dcs = Dcs(plant := bundled("gateway-reactor"))
    async with serving(dcs) as url:
        config = load_config(unit := copy_unit(plant, tmp_path, url))
        async with connect(config.link) as session:
            await (link := Link(session, tags_of(config))).resolve()
            assert await link.write({"F_B": 3.25, "T_R": 71.5}) == {"F_B": "Good", "T_R": "Good"}
            values, faults = await link.read()
        rows = json.loads((await asyncio.to_thread(rto, "browse", url, "--json")).stdout)
        table = (await asyncio.to_thread(rto, "browse", url, "--search", "FI101")).stdout
        assert (await asyncio.to_thread(rto, "check", unit)).returncode == 0
        text = unit.read_text()
        for old in ("remote_when = [64]", "read_back = ", "index = 1\n", 'field = "PV"', "scale = 0.01\nres"):
            text = text.replace(old, "\nres" if old.endswith("res") else f"#{old}")
        unit.write_text(text)
        dcs.marks["X_P"] = "GoodLocalOverride"
        problems = (await asyncio.to_thread(rto, "check", unit)).stderr
    assert faults == {} and dcs.process.setpoints == pytest.approx({"F_B": 3.25, "T_R": 71.5})
    assert [values[name] for name in ("F_B", "T_R", "F_B.remote", "T_R.remote")] == pytest.approx([3.25, 71.5, 1, 1])
    assert (values["X_G"], values["F_A"]) == pytest.approx((dcs.process.outputs["X_G"], 1.8275), abs=0.01)
    assert ("nsu=urn:rto:sim;s=ZONES.SP", 2, "71.5") in [(row["node"], row["index"], row["value"]) for row in rows]
    assert 's=FI101  field = "PV"' in table
    for text in ("in remote_when", "give that as read_back", "is forced"):
        assert text in problems


@asynccontextmanager
async def plain_server():
    """asyncua's own, which ignores the index in a request. Its structure has no member nodes."""
    await (server := Server()).init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    mode = await new_enum(server, 1, "Mode", ["Man", "Auto"])
    inner, _ = await new_struct(server, 1, "Inner", [new_struct_field("PV", ua.VariantType.Float, array=True)])
    members = [
        new_struct_field("Note", ua.VariantType.String, optional=True),
        new_struct_field("Mode", mode),
        new_struct_field("Time", ua.NodeId(ua.ObjectIds.Duration)),
        new_struct_field("Loop", inner),
    ]
    outer, (encoding, *_) = await new_struct(server, 1, "Outer", members)
    body = Primitives.UInt32.pack(0) + Primitives.Int32.pack(1) + Primitives.Double.pack(9.0)
    value = ua.ExtensionObject(encoding.nodeid, body + Primitives.Float.pack_array([1.5, 2.5]))
    for name, content, kind in (("block", value, outer.nodeid), ("array", [1.0, 2.0], None)):
        node = await server.nodes.objects.add_variable(f"ns=1;s={name}", name, ua.Variant(content), datatype=kind)
        await node.set_writable()
    async with server:
        yield f"opc.tcp://127.0.0.1:{server.bserver.port}"


@pytest.mark.slow
async def test_a_part_is_never_written_by_writing_the_whole(tmp_path):
    block, array = NodeAddress(1, "block"), NodeAddress(1, "array")
    places = {
        "nested": Place(block, 1, "Loop.PV", 2.0, 1.0),
        "mode": Place(block, None, "Mode"),
        "absent": Place(block, None, "Note"),
        "typo": Place(block, None, "Lop"),
        "element": Place(array, 1),
        "beyond": Place(array, 2),
        "whole": Place(array),
    }
    wanted = [Tag(name, name, place, place if name in ("mode", "element") else None) for name, place in places.items()]
    async with plain_server() as url:
        point_at(unit := write_unit(tmp_path), url)
        async with connect(load_config(unit).link) as session:
            values, faults = await (link := Link(session, wanted)).read()
    assert values == {"nested": 6.0, "mode": 1.0, "element": 2.0} and link.types == {}
    assert "Give field one of: Note, Mode, Time, Loop" in faults["typo"] and faults["absent"] == "has no value"
    assert "has no element 2" in faults["beyond"] and "Choose an element with index" in faults["whole"]
    assert "a node of its own" in link.unwritable["mode"] and "rest of its array" in link.unwritable["element"]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("status", ["UncertainInitialValue", "BadWaitingForInitialData"])
async def test_an_element_is_not_written_before_the_server_has_shown_that_it_heeds_the_index(tmp_path, status):
    await (server := Server()).init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    await (array := await server.nodes.objects.add_variable("ns=1;s=array", "array", [1.0, 2.0])).set_writable()
    unready = ua.DataValue(ua.Variant([1.0, 2.0]), ua.StatusCode(getattr(ua.StatusCodes, status)))
    await server.write_attribute_value(array.nodeid, unready)
    place = Place(NodeAddress(1, "array"), 1)
    async with server:
        point_at(unit := write_unit(tmp_path), f"opc.tcp://127.0.0.1:{server.bserver.port}")
        async with connect(load_config(unit).link) as session:
            await (link := Link(session, [Tag("element", "element", place, place)])).read()
    assert link.types == {} and "rest of its array" in link.unwritable["element"]
