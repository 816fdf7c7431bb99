"""An output can be still in every steady window, and go to and fro between them, as under a load that has no tag."""

from dataclasses import replace

from rto_service.supervisor.dynamics.patterns import DAY
from rto_service.supervisor.dynamics.responses import FITTED, ResponseModels
from rto_service.supervisor.steady_state.verdict import Verdict

UNDERSTATED = 2.0  # times a window's error. An ordinary wander scatters up to that much more from cycle to cycle
LEAST_RECORD = 2 * DAY  # such loads go by the day or the week. A shorter record holds only upsets and misreadings
USUAL = 6.0  # times its scatter: a change that is no upset. From a trough to a peak is three to four


class BetweenWindows:
    """Gives such outputs the scatter that all their samples show, in the place of a window's error."""

    def __init__(self) -> None:
        self._means: dict[str, float] = {}  # at the last observation
        self.as_usual: set[str] = set()  # those outputs, if they have changed by no more than they often do

    def restated(self, verdict: Verdict, responses: ResponseModels, span: float) -> Verdict:
        """The scatter is an error that no two observations share, and also movement that a limit needs room for."""
        if min(responses.record.count, FITTED) * responses.record.length < LEAST_RECORD:
            return verdict
        scatters = {name: responses.scatter_between_cycles(name, span) for name in verdict.errors}
        scatters = {name: size for name, size in scatters.items() if size > UNDERSTATED * verdict.errors[name]}
        before, self._means = verdict.means | self._means, verdict.means
        self.as_usual = {
            name for name, size in scatters.items() if abs(self._means[name] - before[name]) < USUAL * size
        }
        noise = {name: size for name, size in verdict.noise.items() if name not in scatters}
        return replace(verdict, errors=verdict.errors | scatters, noise=noise, ripple=verdict.ripple | scatters)
