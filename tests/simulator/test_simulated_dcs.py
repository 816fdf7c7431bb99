"""The simulated DCS misbehaves as a plant does, and its handshake is that of deploy/handshake.st."""

import math
import re
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rigs.small_unit import plant_for, under, write_unit

from plant_sims.dcs.blocks import RtoMachine, RtoSetpoint, RtoWatchdog
from plant_sims.dcs.control import Dcs
from plant_sims.dcs.tags import RUNNING
from plant_sims.process import Cliff

SOURCE = (Path(__file__).parents[2] / "deploy/handshake.st").read_text()
SPELLINGS = {
    r"\(\*.*?\*\)": "",
    r"(?<![:<>])=": "==",
    ":=": "=",
    "<>": "!=",
    r"\b(AND|OR|NOT|ABS)\b": lambda word: word[0].lower(),
    r"\b(TRUE|FALSE)\b": lambda word: word[0].title(),
}


def structured_text(block):
    """A function block's statements, as Python."""
    body = re.search(rf"FUNCTION_BLOCK {block}(.*?)END_FUNCTION_BLOCK", SOURCE, re.S)[1].rpartition("END_VAR")[2]
    for pattern, spelling in SPELLINGS.items():
        body = re.sub(pattern, spelling, body)
    lines, depth = [], 0
    for statement in re.split(";|THEN", " ".join(body.split())):
        word, _, rest = statement.strip().partition(" ")
        depth -= word in ("ELSIF", "END_IF")
        lines.append(
            " " * depth + {"IF": f"if {rest}:", "ELSIF": f"elif {rest}:", "END_IF": ""}.get(word, statement.strip())
        )
        depth += word in ("IF", "ELSIF")
    return compile("\n".join(lines), block, "exec")


class OnDelay:
    """The standard's TON."""

    time, since, Q = 0, None, False

    def __call__(self, IN, PT):
        self.since = None if not IN else self.time if self.since is None else self.since
        self.Q = IN and self.time - self.since >= PT


CODES = st.sampled_from([None, None, None, 0, 1, 2, 2])


@given(st.lists(st.tuples(st.sampled_from([0, 0, 1]), CODES, CODES), min_size=30, max_size=80))
def test_the_watchdog_does_what_the_structured_text_does(scans):
    code, block = structured_text("RtoWatchdog"), RtoWatchdog()
    plc = defaultdict(int, Silence=OnDelay(), Timeout=3)
    for plc["Silence"].time, (beat, *written) in enumerate(scans):
        plc["Heartbeat"] += beat
        plc |= {tag: value for tag, value in zip(("Request", "Status"), written, strict=True) if value is not None}
        tags = block.scan(plc["Silence"].time, plc["Heartbeat"], 3, plc["Request"], plc["Status"])
        exec(code, {}, plc)
        ours = *tags, block.alive, block.armed, block.shed_alarm
        assert ours == tuple(plc[name] for name in ("Request", "Status", "Alive", "Armed", "ShedAlarm"))


@given(
    st.tuples(*[st.sampled_from([True] * 5 + [False])] * 3),
    st.sampled_from([0, 4, 9]),
    st.floats(2, 9) | st.just(math.nan),
)
def test_the_setpoint_block_does_what_the_structured_text_does(switches, low, written):
    names = "Armed", "Enabled", "LoopInCascade", "OperatorMin", "OperatorMax", "MaxStep"
    plc = dict(zip(names, inputs := (*switches, low, 6, 2), strict=True)) | {
        "Setpoint": 5,
        "Tracked": 5,
        "RtoValue": written,
    }
    exec(structured_text("RtoSetpoint"), {}, plc)
    assert (RtoSetpoint(*inputs).remote, RtoSetpoint(*inputs).setpoint(written, 5)) == (plc["Remote"], plc["RtoValue"])


@given(st.lists(st.tuples(*[st.booleans()] * 6), min_size=10, max_size=30))
def test_the_machine_block_does_what_the_structured_text_does(scans):
    code, block, plc = structured_text("RtoMachine"), RtoMachine(), defaultdict(bool)
    for scan in scans:
        plc |= zip(("Armed", "InAuto", "Command", "Available", "MayStop", "Running"), scan, strict=True)
        exec(code, {}, plc)
        names = "armed", "in_auto", "command", "available", "may_stop", "running"
        assert block.scan(**dict(zip(names, scan, strict=True))) == (plc["Start"], plc["Stop"])
        assert plc["Armed"] or not plc["Stop"]


@pytest.fixture
def dcs(tmp_path):
    extra = '[signals.burner]\nnode = "nsu=urn:test;s=BURNER"\n[conditions]\nfiring = "burner == 2"'
    return Dcs(plant_for(write_unit(tmp_path, under("inputs.x", 'measured = "nsu=urn:test;s=X.PV"'), extra=extra)))


def later(dcs, *tags):
    dcs.advance(dcs.time + 600)
    return [dcs.read(tag)[0] for tag in tags]


def test_a_trip_and_a_restart(dcs):
    dcs.write(RUNNING, 0)
    assert later(dcs, "feed", "burner", "load") == pytest.approx([0, 0, 0], abs=0.05)
    dcs.write(RUNNING, 1)
    assert later(dcs, "feed", "burner", "load") == pytest.approx([1, 2, 8], abs=0.05)


def test_in_manual_the_setpoint_tracks_the_noisy_measurement(dcs):
    dcs.set_manual("x", True)
    dcs.write("x", 4.0)
    readings = [later(dcs, "x")[0] for _ in range(5)]
    assert len(set(readings)) == 5 and readings == pytest.approx([2] * 5, abs=0.05)


def test_a_saturated_valve_a_cliff_and_sensors_that_are_hung_or_coarse(dcs):
    dcs.process.reach["x"], dcs.process.cliff = (0, 3), Cliff("x", 2.5, 1, "load", 10.2)
    dcs.hung, dcs.resolution, profit = {"profit"}, {"load": 0.5}, dcs.read("profit")[0]
    dcs.write("x", 4.0)
    assert later(dcs, "x", "x.measured", "profit", "load") == [4, pytest.approx(3, abs=0.05), profit, 19]
