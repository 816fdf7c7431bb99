"""The service against the simulated DCS, with no socket and no clock."""

import tempfile
from contextlib import ExitStack
from pathlib import Path

from plant_sims.dcs.control import Dcs
from plant_sims.lock_step import LockStep
from rigs.small_unit import plant_for, write_unit
from rto_service.records import Event, Mode, Proposal
from rto_service.service.ports import Listener
from rto_service.service.solver import Answer
from rto_service.service.stepped import finish
from rto_service.supervisor.actions import Solve, Verified, Write

OPEN = ExitStack()  # the rigs' journals and their folders, which are closed after each test


class Rig(LockStep, Listener):
    """The service in lock-step, with a record of all that it did. `solve` stands in for the optimiser."""

    def __init__(self, plant, mode=Mode.CLOSED_LOOP, solve=None, seed=0, state_dir=None):
        self.state_dir = state_dir or Path(OPEN.enter_context(tempfile.TemporaryDirectory()))
        super().__init__(Dcs(plant, rearm=False, seed=seed), self, mode, self.state_dir)
        OPEN.callback(lambda: self.service.abandon())
        self.solve, self.types = solve, self.link.types
        self.events, self.moves, self.observations, self.results, self.iterations = [], [], [], [], []

    @property
    def time(self):
        return self.clock.time

    @property
    def config(self):
        return self.supervisor.config

    @property
    def pending(self):
        return self.service.request

    def run(self, seconds, until=lambda: False):
        end = self.time + seconds
        while self.time < end and not until():
            self.step()

    def step(self):
        self.tick()
        self.sample()

    def answer(self, request):
        return Answer(self.solve(request), None) if self.solve else super().answer(request)

    def perform(self, actions):
        finish(self.service.loop.perform(actions))

    def acted(self, action):
        match action:
            case Event():
                self.events.append(action)
            case Solve(learns=True):
                self.observations.append(action.observation)
            case Write(move):
                self.moves.append(move)
            case Verified(results):
                self.results.append({name: found.result for name, found in results.items()})

    def iterated(self, iteration, row, *, quiet):
        self.iterations.append(iteration)

    def texts(self, kind):
        return " ".join(event.text for event in self.events if event.kind == kind)


def rig(folder, *edits, extra="", plant=None, **options):
    return Rig(plant_for(write_unit(folder, *edits, extra=extra), **plant or {}), **options)


def wishing(**inputs):
    def solve(request):
        return Proposal(inputs=request.observation.inputs | inputs, purpose="profit", outcome="optimal", reason="")

    return solve


def spoil(subject, name, value=None, status="Good"):
    subject.dcs.spoil = lambda tag, true: (true if value is None else value, status) if tag == name else (true, "Good")
