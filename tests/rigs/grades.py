"""The small unit with two grades. The second has a tighter limit, and its optimum lies far from the first's."""

from dataclasses import replace

from rigs.lock_step import Rig
from rigs.small_unit import plant_for, using, write_unit
from rto_service.records import Mode

GRADES = """
[signals.grade]
node = "nsu=urn:test;s=GRADE"
[grades.heavy]
when = "grade == 1"
recipe = { x = 5.0, z = 140.0 }
[grades.light]
when = "grade == 2"
recipe = { x = 0.5, z = 110.0 }
prices = { limit = 9.0 }
parameters = { gain = 0.5 }
max = { z = 130.0 }
"""
RECIPES = {"heavy": {"x": 5.0, "z": 140.0}, "light": {"x": 0.5, "z": 110.0}}


def steady(values):
    x, z, best = values["x"], values["z"], 2.0 if values["grade"] == 2 else 6.5
    return {"profit": 100 - (x - best) ** 2 - 0.01 * (z - 160) ** 2, "load": x + 0.05 * z}


def plant(folder, *edits, extra="", grades=GRADES, estimator="gaussian-process", **changes):
    path = write_unit(folder, using(estimator), *edits, extra=extra + grades)
    return replace(plant_for(path, steady=steady, start=RECIPES["heavy"], signals={"grade": 1.0}), **changes)


class Grades(Rig):
    def __init__(self, folder, *edits, mode="closed-loop", **options):
        super().__init__(plant(folder, *edits, **options), Mode(mode))

    @property
    def setpoints(self):
        return dict(self.dcs.process.setpoints)

    def make(self, number):
        self.dcs.process.disturbances["grade"] = number
