"""The supervisor's state in the names and scales of an edited unit file.

What is quickly learnt again, such as a signal's noise, is dropped where its scale has changed.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from typing import Any

from rto_service.config.identities import Renaming
from rto_service.config.schema import UnitConfig
from rto_service.supervisor.state import SupervisorState

Stored = dict[str, Any]
Rewrite = Callable[[Any], Any]


def restated(
    stored: Mapping[str, Any], config: UnitConfig, set_aside: Sequence[Mapping[str, Any]] = ()
) -> SupervisorState:
    """`set_aside` are the states from before earlier edits, oldest first."""
    state = _Rewriter(stored, config).state()
    had = Renaming(stored.get("identities"), config)
    for aside in reversed(set_aside):
        earlier = _Rewriter(aside, config).state()
        then = _by_grade(earlier)
        for grade, memory in _by_grade(state).items():
            cliffs = then.get(grade, {}).get("lessons", {}).get("cliffs", {})
            returned = {name: cliff for name, cliff in cliffs.items() if not _could_be_kept(cliff, had)}
            memory["lessons"]["cliffs"] = returned | memory["lessons"]["cliffs"]
    return SupervisorState.model_validate(state)


def lost_cliffs(state: SupervisorState, config: UnitConfig) -> list[str]:
    """The limits whose cliffs this unit file has no place for."""
    everywhere = [state.lessons, *(memory.lessons for memory in state.grades.values())]
    return sorted({name for one in everywhere for name, cliff in one.cliffs.items() if not cliff.fits(name, config)})


def _by_grade(state: Stored) -> dict[str | None, Stored]:
    return {state["watch"]["grade"]["name"]: state, **state["grades"]}


def _could_be_kept(cliff: Stored, last: Renaming) -> bool:
    """Whether the last unit file had its limit and its inputs. If so, the cliff has ended for a reason of its own."""
    rules = {last.rule(text) for text in last.old.constraints.values()}
    inputs = {last.variables(name) for name, one in last.old.variables.items() if one.group == "inputs"}
    return cliff["rule"] in rules and all(edge["input"] in inputs for edge in cliff["edges"])


class _Rewriter:
    """Says for each part of the state what its names and numbers are. In a path, `*` is every entry."""

    def __init__(self, stored: Mapping[str, Any], config: UnitConfig) -> None:
        self._state = deepcopy(SupervisorState.model_validate(stored).model_dump())
        self._renaming, self._config = Renaming(stored.get("identities"), config), config

    def state(self) -> Stored:
        state, renaming = self._state, self._renaming
        if not renaming.changes_nothing:
            for memory in (state, *state["grades"].values()):
                _rewrite(memory, self._of_a_grade())
            _rewrite(state["watch"], self._of_the_front_end())
            _rewrite(state, self._of_the_rest())
        return state | {"identities": renaming.new.model_dump()}

    def _of_a_grade(self) -> dict[str, Rewrite]:
        renaming = self._renaming
        levels, limits = renaming.levels, renaming.constraints.keys
        return {
            "good_point lessons.good_circumstances": levels,
            "widenings": limits,
            "extents planes": self._of_unscaled_limits,
            "planes.*.rule": renaming.rule,
            "planes.*.at": levels,
            "planes.*.slopes planes.*.errors": self._slopes,
            "lessons.cliffs": self._cliffs,
            "lessons.move": lambda move: None if self._is_any_rescaled else move,
            "lessons.move.standing lessons.move.way_back.setpoints lessons.move.origin.setpoints": levels,
            "lessons.move.origin.circumstances lessons.move.origin.prices": levels,
            "lessons.move.moved.* lessons.move.stranded.*": renaming.variables,
            "lessons.move.origin.limits lessons.move.falls": limits,
            "lessons.move.origin.limits.*.rule": renaming.rule,
        }

    def _of_the_front_end(self) -> dict[str, Rewrite]:
        renaming = self._renaming
        return {
            "frozen_after casebook.excused": renaming.variables.keys,
            "dead stand_ins casebook.entries.*.inputs casebook.entries.*.felt": renaming.levels,
            "casebook.waiting.*.inputs casebook.waiting.*.disturbances": renaming.levels,
            "casebook.waiting.*": self._result,
            "casebook.tracks patterns experience.habits": self._of_unscaled_variables,
            "experience.responses": self._responses,
            "levels.levels levels.lowest levels.cross_check.means": renaming.levels,
            "levels.cross_check.noise": self._of_unscaled_variables,
            "levels.fallen.* levels.accepted.* casebook.entries.*.idle.*": renaming.variables,
            "out_of_service.*": renaming.machines,
            "grade.name casebook.entries.*.grade casebook.waiting.*.grade": renaming.grades,
        }

    def _of_the_rest(self) -> dict[str, Rewrite]:
        renaming = self._renaming
        return {
            "corrections": renaming.differences,
            "advice": lambda advice: None,
            "trims.changes.*": lambda change: (change[0], renaming.differences(change[1])),
            "line_up.machines": renaming.machines.keys,
            "line_up.patterns": self._of_unscaled_variables,
            "grades trial.block.grades": renaming.grades.keys,
            "trial.block": self._open_block,
            "trial.block.measured": renaming.rule,
        }

    @property
    def _is_any_rescaled(self) -> bool:
        return any(origin.is_rescaled for origin in self._renaming.origins.values())

    def _of_unscaled_variables(self, table: Stored) -> Stored:
        renaming = self._renaming
        return renaming.variables.keys({name: one for name, one in table.items() if not renaming.is_rescaled(name)})

    def _of_unscaled_limits(self, table: Stored) -> Stored:
        renaming, rules = self._renaming, self._renaming.old.constraints
        kept = {name: one for name, one in table.items() if not renaming.is_rescaled(rules.get(name, ""))}
        return renaming.constraints.keys(kept)

    def _open_block(self, block: Stored) -> Stored:
        seconds = block["seconds"]
        means = self._renaming.levels({name: total / seconds for name, total in block["conditions"].items()})
        return block | {"conditions": {name: mean * seconds for name, mean in means.items()}}

    def _slopes(self, slopes: Mapping[str, float]) -> dict[str, float]:
        renaming = self._renaming
        return renaming.variables.keys({name: one / renaming.origin_of(name).factor for name, one in slopes.items()})

    def _responses(self, responses: Stored) -> Stored:
        """A lag is the same in any scale."""
        rescaled = filter(self._renaming.is_rescaled, responses)
        lags = {name: responses[name] | {"noise": None, "scatter": []} for name in rescaled}
        return self._renaming.variables.keys(responses | lags)

    def _result(self, result: Stored) -> Stored:
        origin = self._renaming.origin_of(result["output"])
        converted = {"value": origin.level(result["value"]), "doubt": abs(origin.factor) * result["doubt"]}
        return result | converted | {"output": self._renaming.variables(result["output"])}

    def _cliffs(self, cliffs: Stored) -> Stored:
        names = self._renaming.constraints
        return {names(name): self._cliff(cliff, self._config.rules.get(names(name))) for name, cliff in cliffs.items()}

    def _cliff(self, cliff: Stored, rule_now: str | None) -> Stored:
        """A limit on a variable in a new scale has to be written anew, and is still the same limit."""
        renaming = self._renaming
        for edge in cliff["edges"]:
            origin = renaming.origin_of(edge["input"])
            edge |= {end: origin.level(edge[end]) for end in ("safe", "unsafe")}
            edge |= {"input": renaming.variables(edge["input"]), "creep": origin.factor * edge["creep"]}
        rule = rule_now if rule_now and renaming.is_rescaled(cliff["rule"]) else renaming.rule(cliff["rule"])
        former = cliff["former"] and self._cliff(cliff["former"], rule_now)
        return cliff | {"rule": rule, "circumstances": renaming.levels(cliff["circumstances"]), "former": former}


def _rewrite(state: Stored, rules: Mapping[str, Rewrite]) -> None:
    for paths, rewrite in rules.items():
        for path in paths.split():
            for holder, key in list(_places(state, path.split("."))):
                holder[key] = rewrite(holder[key])


def _places(part: Any, path: list[str]) -> Iterator[tuple[Any, Any]]:
    """Where the path leads, unless to None."""
    every = part if isinstance(part, dict) else range(len(part))
    for key in every if path[0] == "*" else path[:1]:
        if part[key] is not None:
            yield from _places(part[key], path[1:]) if path[1:] else [(part, key)]
