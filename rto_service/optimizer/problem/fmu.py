"""A Functional Mock-up Unit as the model: it is run with constant inputs until its outputs stop changing."""

import io
import math
import shutil
import weakref
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from rto_service.config.schema import UnitConfig
from rto_service.errors import ModelError
from rto_service.optimizer.problem import sources
from rto_service.optimizer.problem.fmu_description import check_platform, check_variables, read_description
from rto_service.text import duration

STEPS = 50  # in one settling time
LONGEST = 200  # settling times
SHORTER = 4  # times, at each retreat from a step that was too long
STILL = 1e-10  # of each output's size: slopes are taken over steps of 1e-5, so it must be this exact


class Fmu:
    """The unit file's min_wait + window stands for the settling time, so that dead time is not taken for rest."""

    def __init__(self, config: UnitConfig) -> None:
        try:
            import fmpy
            from fmpy.simulation import instantiate_fmu
        except ImportError:
            raise ModelError(
                "needs FMPy, which is not installed. Install the package with its extra: pip install '.[fmu]'"
            ) from None
        assert config.model and config.model.fmu
        self._simulate, self._settling = fmpy.simulate_fmu, config.steady_state.cycle
        archive = sources.read(config.model.fmu)
        self._description, self.flaw = read_description(archive)
        check_platform(archive)
        names = [*config.inputs, *config.disturbances, *config.parameters, *config.outputs]
        self._names = {name: config.model.fmu_names.get(name, name) for name in names}
        check_variables(self._description, config, self._names)
        self._outputs = list(config.outputs)
        self._folder = fmpy.extract(io.BytesIO(archive))
        weakref.finalize(self, shutil.rmtree, self._folder, ignore_errors=True)
        self._kind = "CoSimulation" if self._description.coSimulation else "ModelExchange"
        self._instantiate = partial(instantiate_fmu, self._folder, self._description, self._kind)
        self._instantiate().freeInstance()
        self._steps = [config.model.fmu_step] if config.model.fmu_step else self._steps_to_try()
        self._proven = False

    def _steps_to_try(self) -> list[float]:
        """The longest first. An FMU may claim to take any step, and then integrate with it and become unstable."""
        longest, interface = self._settling / STEPS, self._description.coSimulation
        stated = getattr(interface, "fixedInternalStepSize", None) or getattr(
            self._description.defaultExperiment, "stepSize", None
        )
        if not interface:  # the solver is ours, and chooses its own steps
            return [longest]
        if not (own := float(stated or 0)) > 0:
            return [longest, longest / SHORTER, longest / SHORTER**2]
        if own >= longest or not interface.canHandleVariableCommunicationStepSize:
            return [min(own, longest) if interface.canHandleVariableCommunicationStepSize else own]
        multiples = [
            int(longest / own / SHORTER**power) for power in range(math.ceil(math.log(longest / own, SHORTER)))
        ]
        return [own * multiple for multiple in dict.fromkeys([*multiples, 1])]

    def __call__(self, **arguments: float) -> dict[str, float]:
        """Once a step has worked, a failure is more likely the point's fault, and gets only one shorter try."""
        *longer, shortest = self._steps[:2] if self._proven else self._steps
        for step in longer:
            with suppress(Exception):
                return self._run(step, arguments)
        return self._run(shortest, arguments)

    def _held(self, arguments: dict[str, float]) -> Any:
        """The FMU's inputs as signals, which are set at every step: some FMUs clear them when they initialise."""
        inputs = {one.name for one in self._description.modelVariables if one.causality == "input"}
        held = {self._names[name]: value for name, value in arguments.items() if self._names[name] in inputs}
        rows = [(time, *held.values()) for time in (0.0, 2 * LONGEST * self._settling)]
        return np.array(rows, dtype=[(name, float) for name in ("time", *held)]) if held else None

    def _run(self, step: float, arguments: dict[str, float]) -> dict[str, float]:
        """Each run has a new instance, since many FMUs do not reset fully."""
        wanted = [self._names[name] for name in self._outputs]
        recent, settled, next_look, reached = deque[list[float]](maxlen=STEPS // 2), False, 0.0, -math.inf

        def go_on(time: float, recorder: Any) -> bool:
            nonlocal settled, next_look, reached
            if self._kind == "CoSimulation" and time <= reached:  # FMPy would try the same step for ever
                raise ModelError(f"discarded a step of {duration(step)}. If it needs another, give model.fmu_step")
            reached = time
            del recorder.rows[:-1]
            if time < next_look:
                return True
            next_look = time + self._settling / STEPS - step / 2
            row = dict(zip((column[0] for column in recorder.cols), recorder.rows[-1], strict=True))
            recent.append([row[name] for name in wanted])
            if not np.isfinite(recent[-1]).all():
                return False
            if time >= self._settling and len(recent) > 1:
                settled = bool(np.all(np.ptp(recent, axis=0) <= STILL * np.abs(recent).max(axis=0) + 1e-14))
            return not settled

        instance = self._instantiate()
        try:
            self._simulate(
                self._folder,
                validate=False,
                start_time=0.0,
                stop_time=LONGEST * self._settling,
                output_interval=step,
                relative_tolerance=1e-10,
                fmi_type=self._kind,
                start_values={self._names[name]: value for name, value in arguments.items()},
                input=self._held(arguments),
                output=wanted,
                step_finished=go_on,
                model_description=self._description,
                fmu_instance=instance,
            )
        finally:
            instance.freeInstance()
        if not settled:
            raise ModelError(
                f"did not come to a steady state within {duration(LONGEST * self._settling)} of its time, in steps "
                f"of {duration(step)}. If it needs others, give model.fmu_step"
            )
        self._steps, self._proven = self._steps[self._steps.index(step) :], True
        return dict(zip(self._outputs, recent[-1], strict=True))
