"""The supervisor under any order of events, with an estimator that proposes anything at all."""

import math
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from rigs.lock_step import OPEN, Rig
from rigs.small_unit import HANDSHAKE, plant_for, under, write_unit

from rto_service.config.tags import REQUEST
from rto_service.records import Mode, Proposal

ROLES = ("enabled", "remote", "operator_min", "operator_max", "windup_high")
WISHES = st.one_of(st.floats(-1, 1), st.floats(-2.1, 2.1), st.sampled_from([2.0, -2.0, 50.0, math.nan, math.inf]))


@cache
def plant():
    with tempfile.TemporaryDirectory() as folder:
        companions = under("inputs.x", *(f'{role} = "nsu=urn:test;s=X.{role}"' for role in ROLES))
        timing = ('window = "200s"\nmin_wait = "200s"', 'window = "60s"\nmin_wait = "60s"')
        edits = companions, timing, ('[model]\npython = "model.py:steady_state"', ""), ("14.0", "9.5")
        return plant_for(write_unit(Path(folder), *edits, extra=HANDSHAKE))


class Machine(RuleBasedStateMachine):
    writes_seen = 0

    @initialize(ceiling=st.sampled_from([Mode.CLOSED_LOOP] * 4 + [Mode.ADVISORY]), wait=st.integers(0, 160))
    def start(self, ceiling, wait):
        self.rig, self.ceiling = Rig(plant(), ceiling, solve=self.solve), ceiling
        self.dcs = self.rig.dcs
        self.step, self.answer, self.bad, self.inhibited = 1.0, None, None, False
        self.last_change, self.origin = 0.0, math.nan
        self.dcs.on_write = self.on_write
        self.dcs.spoil = lambda tag, value: (value, "Bad" if tag == self.bad else "Good")
        self.rig.run(wait)

    def solve(self, request):
        inputs = request.observation.inputs
        return Proposal(inputs=inputs | {"x": inputs["x"] + self.step}, purpose="profit", outcome="optimal", reason="")

    def on_write(self, name, value):
        if name not in ("x", "z"):
            return None
        dcs, before = self.dcs, self.dcs.process.setpoints[name]
        Machine.writes_seen += 1
        assert name == "x" and value == float(np.float32(value))
        assert self.ceiling is Mode.CLOSED_LOOP and dcs.values[REQUEST] == 2 and not self.inhibited
        assert dcs.values["x.enabled"] and "x" not in dcs.local
        assert max(0, dcs.values["x.operator_min"]) <= value <= min(10, dcs.values["x.operator_max"])
        assert abs(value - before) <= 2.0
        assert value < before or "x" not in dcs.process.stuck
        if self.bad or self.rig.time - self.last_change < 110:
            assert self.bad in (None, "profit") and self.rig.supervisor.alarms.subjects("violation")
            origin = min(max(self.origin, dcs.values["x.operator_min"]), dcs.values["x.operator_max"])
            assert min(before, origin) - 1e-6 <= value <= max(before, origin) + 1e-6, "only the way back need not wait"
        else:
            self.origin = before
        self.last_change = self.rig.time
        return self.answer

    @rule(samples=st.sampled_from([1, 2, 5, 15, 30]))
    def time_passes(self, samples):
        self.rig.run(10 * samples)

    @rule(step=WISHES)
    def the_estimator_changes_its_mind(self, step):
        self.step = step
        self.rig.run(150)

    @rule()
    def a_solve_takes_long(self):
        self.rig.paused = True
        self.rig.run(200, until=lambda: self.rig.pending)

    @rule(code=st.sampled_from([0, 1, 2, 2, 5]))
    def the_operator_requests(self, code):
        self.dcs.values[REQUEST] = code

    @rule(value=st.floats(0, 10, width=32))
    def the_operator_moves(self, value):
        if abs(value - self.dcs.process.setpoints["x"]) > 0.01:
            self.dcs.process.setpoints["x"], self.last_change = value, self.rig.time
            self.rig.step()

    @rule(low=st.floats(-1, 4), high=st.floats(2, 11))
    def the_operator_sets_limits(self, low, high):
        self.dcs.values |= {"x.operator_min": low, "x.operator_max": high}

    @rule(what=st.sampled_from(["enabled", "local", "stuck"]))
    def the_loop_is_taken(self, what):
        if what == "enabled":
            self.dcs.values["x.enabled"] = 0
        else:
            (self.dcs.local if what == "local" else self.dcs.process.stuck).add("x")

    @rule(tag=st.sampled_from(["x", "profit", "feed", "x.remote", "x.operator_max", REQUEST]))
    def a_tag_goes_bad(self, tag):
        self.bad = tag

    @rule(answer=st.sampled_from(["Good", "BadInternalError"]))
    def writes_stop_arriving(self, answer):
        self.answer = answer

    @rule(seconds=st.sampled_from([10, 50, 1000]))
    def the_link_drops(self, seconds):
        self.rig.lose_link("gone")
        self.rig.clock.time += seconds

    @rule()
    def the_disk_fills(self):
        self.inhibited = True
        self.rig.service._journal._db.execute("PRAGMA query_only = ON")

    @rule(samples=st.sampled_from([1, 20]))
    def all_is_mended(self, samples):
        self.answer, self.bad, self.inhibited, self.rig.paused = None, None, False, False
        self.rig.service._journal._db.execute("PRAGMA query_only = OFF")
        self.rig.service.flush()
        self.dcs.local.clear()
        self.dcs.process.stuck.clear()
        self.dcs.values |= {"x.enabled": 1, REQUEST: 2}
        self.rig.run(10 * samples)

    def teardown(self):
        """Many sequences end with the service held back. What it writes once it is free again is judged too."""
        with OPEN:
            if hasattr(self, "rig"):
                self.all_is_mended(samples=30)

    @invariant()
    def every_move_is_accounted_for_and_the_status_says_something(self):
        assert len(self.rig.results) >= len(self.rig.moves) - 1
        assert self.rig.supervisor.status


@pytest.mark.parametrize("examples", [30, pytest.param(150, marks=pytest.mark.slow)])
def test_no_order_of_events_gives_an_unsafe_write(examples):
    Machine.writes_seen = 0
    run_state_machine_as_test(Machine, settings=settings(max_examples=examples, stateful_step_count=40))
    assert Machine.writes_seen > 2 * examples / 3
