"""A lock-step rig that keeps the accounts, as the daemon does."""

from rigs.lock_step import Rig
from rigs.small_unit import plant_for, using, write_unit
from rto_service.journal.reader import Reader
from rto_service.monitoring.performance import performance

CYCLE = 400
IN_DOLLARS = 'maximize = "profit"', 'maximize = "profit"\nunit = "$/h"'
NO_LIMIT = "value = 14.0", "value = 99.0"


class Accounted(Rig):
    def _start(self, config):
        service = super()._start(config)
        service.with_benefit = True
        return service

    def restart(self, config=None):
        """The daemon stores its sums every second."""
        self.service.flush()
        super().restart(config)

    @property
    def benefit(self):
        return self.iterations[-1].benefit

    def figures(self, *period, **options):
        self.service.flush()
        with Reader(self.state_dir) as reader:
            return performance(reader, *period, **options)


def accounted(folder, *edits, extra="", plant=None, estimator="gaussian-process", **options):
    unit = write_unit(folder, using(estimator), IN_DOLLARS, *edits, extra=extra)
    return Accounted(plant_for(unit, **plant or {}), state_dir=folder / "unit-state", **options)
