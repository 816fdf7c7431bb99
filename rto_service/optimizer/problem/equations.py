"""A model written as equations in the unit file, differentiated exactly with CasADi."""

from collections.abc import Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any

import casadi
import numpy as np
from scipy.optimize import least_squares

from rto_service.arrays import Array
from rto_service.config.expressions import FUNCTIONS
from rto_service.config.settings import Model
from rto_service.errors import ModelError
from rto_service.text import assignments

_RENAMED = {"abs": "fabs", "min": "fmin", "max": "fmax"}
SYMBOLIC = {name: getattr(casadi, _RENAMED.get(name, name)) for name in FUNCTIONS}
NEWTON_STEPS = 25
PRECISION = 1e-11


class EquationModel:
    """Each solve starts from the file's guesses, so that the answer never depends on the calls before it."""

    def __init__(self, model: Model, arguments: Sequence[str], outputs: Sequence[str]) -> None:
        self._arguments, self._outputs = arguments, outputs
        given, unknown = casadi.SX.sym("given", len(arguments)), casadi.SX.sym("unknown", len(model.unknowns))
        values: dict[str, Any] = dict(
            zip([*arguments, *model.unknowns], [*given.elements(), *unknown.elements()], strict=True)
        )
        for name in TopologicalSorter({name: rule.names for name, rule in model.equations.items()}).static_order():
            if name in model.equations:
                values[name] = casadi.SX(model.equations[name](values, SYMBOLIC))
        misses = casadi.vertcat(casadi.SX(0, 1), *(rule(values, SYMBOLIC) for rule in model.balances.values()))
        results = casadi.vertcat(*(values[name] for name in outputs))

        def compiled(*parts: Any) -> Any:
            function = casadi.Function("part", [unknown, given], list(parts))
            return lambda z, p: [part.full() for part in function.call([z, p])]

        self._misses, self._results = compiled(misses, casadi.jacobian(misses, unknown)), compiled(results)
        self._slopes = compiled(
            *(casadi.jacobian(top, bottom) for top in (results, misses) for bottom in (given, unknown))
        )
        specs = model.unknowns.values()
        self._guess = np.array([spec.guess for spec in specs])
        self._low = np.array([-np.inf if spec.min is None else spec.min for spec in specs])
        self._high = np.array([np.inf if spec.max is None else spec.max for spec in specs])
        self._size = np.where(self._guess == 0, 1.0, np.abs(self._guess))

    def __call__(self, arguments: Mapping[str, float]) -> list[float]:
        given = [arguments[name] for name in self._arguments]
        results = self._results(self._solve(given, arguments), given)[0].ravel()
        for index in np.flatnonzero(~np.isfinite(results)).tolist():
            raise ModelError(f"gives {self._outputs[index]} = {results[index]} at {assignments(arguments)}")
        return [float(value) for value in results]

    def slopes(self, arguments: Mapping[str, float]) -> Array:
        """Outputs by arguments, by the implicit function theorem."""
        given = [arguments[name] for name in self._arguments]
        direct, through, pushes, stiffness = self._slopes(self._solve(given, arguments), given)
        return np.asarray(direct - through @ np.linalg.solve(stiffness, pushes) if self._guess.size else direct)

    def _solve(self, given: list[float], arguments: Mapping[str, float]) -> Array:
        """Newton's method. If that strays, a bounded least-squares search brings it near first."""
        if not self._guess.size:
            return self._guess
        with np.errstate(all="ignore"):
            found = self._newton(self._guess, given)
            found = self._newton(self._search(given), given) if found is None else found
        if found is None:
            raise ModelError(f"finds no solution of its balances from the guesses at {assignments(arguments)}")
        return found

    def _newton(self, unknowns: Array, given: list[float]) -> Array | None:
        for _ in range(NEWTON_STEPS):
            misses, slopes = self._misses(unknowns, given)
            try:
                step = np.linalg.solve(slopes, misses.ravel())
            except np.linalg.LinAlgError:
                return None
            unknowns = unknowns - step
            if np.all(np.abs(step) <= PRECISION * np.maximum(np.abs(unknowns), self._size)):
                margin = PRECISION * self._size
                return (
                    unknowns if np.all((self._low - margin <= unknowns) & (unknowns <= self._high + margin)) else None
                )
        return None

    def _search(self, given: list[float]) -> Array:
        weights = 1 / np.maximum(np.linalg.norm(self._misses(self._guess, given)[1] * self._size, axis=1), 1e-12)
        try:
            found = least_squares(
                lambda z: weights * self._misses(z, given)[0].ravel(),
                self._guess.clip(self._low, self._high),
                lambda z: weights[:, None] * self._misses(z, given)[1],
                bounds=(self._low, self._high),
                x_scale=self._size,
            )
        except (ValueError, np.linalg.LinAlgError):
            return self._guess
        return np.asarray(found.x)
