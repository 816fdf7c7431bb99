"""Whether the unit file says when the unit runs, and whether it runs now."""

from collections.abc import Mapping

from rto_service.commissioning.checks.findings import Findings
from rto_service.config.schema import UnitConfig


def check_conditions(config: UnitConfig, present: Mapping[str, float], findings: Findings) -> None:
    """`present` holds the good values of the plant's tags, if it was reached."""
    if not config.conditions:
        findings.warnings.append(
            "There are no [conditions], so a stop is recognised only if the measurements fall toward zero. "
            'Say when the unit runs, such as running = "feed >= 0.5".'
        )
    for name, rule in config.conditions.items():
        if config.evaluate(rule, {**config.fixed_prices, **present}) == 0:
            findings.warnings.append(
                f"The condition {name} ({rule.text}) fails now, so nothing would be moved. "
                "If the unit is running, correct the condition."
            )
    for name, machine in config.machines.items():
        if config.evaluate(machine.running, {**config.fixed_prices, **present}) == 0:
            findings.facts.append(f"{name} is out of service now.")
        if machine.available and config.evaluate(machine.available, {**config.fixed_prices, **present}) == 0:
            findings.facts.append(f"{name} is not available for a start now.")
    for name in (name for name, machine in config.commanded.items() if not (machine.min_run and machine.min_off)):
        findings.warnings.append(f"Nothing keeps {name} from short runs or rests. Give it min_run and min_off.")
    if config.grades and all(
        present.keys() >= grade.when.names - config.fixed_prices.keys() for grade in config.grades.values()
    ):
        if grade := config.grade_at({**config.fixed_prices, **present}):
            findings.facts.append(f"The grade is {grade} now.")
        else:
            findings.warnings.append("Not exactly one grade holds now, so nothing would be moved. Check each `when`.")
    for name in (name for name, grade in config.grades.items() if not grade.recipe):
        findings.warnings.append(f"{name} has no recipe, so its first visit starts from another grade's setpoints.")
    used = {name for rule in config.all_conditions for name in rule.names}
    for name in config.signals.keys() - used:
        findings.warnings.append(f"No condition uses the signal {name}. Add one, or remove the signal.")
