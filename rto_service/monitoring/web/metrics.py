"""The summary in Prometheus's format."""

from collections.abc import Iterator
from datetime import datetime

from prometheus_client import generate_latest
from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from rto_service.journal.reader import Row
from rto_service.records import Level, Mode

_BY_NAME = (
    ("input", "inputs", "value", "Present setpoint"),
    ("input_proposed", "inputs", "proposal", "Last proposed setpoint, until the advice lapses"),
    ("input_use_ratio", "inputs", "use", "Share of closed-loop time in which the input could be moved"),
    ("output", "outputs", "value", "Present measurement"),
    ("output_model", "outputs", "model", "The uncorrected model at the last observation"),
    ("output_reconciled", "outputs", "reconciled", "The last observation, made to meet the balances"),
    ("output_result_age_seconds", "outputs", "result_age", "Since an analyser's or the lab's last result was sampled"),
    ("meter_bias", "suspects", "bias", "Estimated gross error of each meter that the balances point to"),
    ("disturbance", "disturbances", "value", "Present measurement"),
    ("constraint_margin", "constraints", "margin", "At the last observation; negative is a violation"),
    ("constraint_margin_now", "constraints", "margin_now", "At the latest sample"),
    ("constraint_back_off", "constraints", "back_off", "The part of the margin that is kept in reserve"),
    ("constraint_shadow_price", "constraints", "shadow_price", "Objective gained per unit that the limit is eased"),
    ("constraint_enabled", "constraints", "enabled", "0 while it is switched off, or its machine is out of service"),
    ("machine_running", "machines", "running", "Whether the machine runs"),
    ("machine_left_out", "machines", "left_out", "1 after it has failed to start or stop"),
    ("constraint_given_up", "constraints", "given_up", "By how much the last proposal expects to miss it"),
)


class _Summary(Collector):
    def __init__(self, found: Row) -> None:
        self._found = found

    def collect(self) -> Iterator[Metric]:
        found = self._found
        unit, last, advice = found["name"], found["iteration"] or {}, found["advice"] or {}
        steady, benefit = (one if one and one["validity"] == "current" else {} for one in (last, found["benefit"]))
        single = (
            ("running", found["running"], "Whether the sampling loop comes round"),
            ("link_up", found["link"], "Whether the DCS answers"),
            ("unit_stopped", found["unit_stopped"], "Whether the unit has stopped, or has only just restarted"),
            ("mode", Mode(found["mode"]).code, "0 off, 1 advisory, 2 closed loop"),
            ("steady_state_current", bool(steady), "Whether the last observation is known to describe the plant"),
            ("objective", found["objective"]["value"] if steady else None, "At the last observation, while current"),
            ("predicted_gain", steady.get("expected_gain"), "Of the last proposal, while that observation is current"),
            ("benefit", benefit.get("value"), "Measured objective against the starting setpoints"),
            ("benefit_uncertainty", benefit.get("uncertainty"), "Its standard deviation"),
            ("earned", found["performance"]["earned"], "The benefit summed over all time, in the objective's money"),
            ("service_factor_ratio", found["performance"]["service_factor"], "Share of all time in closed loop"),
            (
                "effective_service_factor_ratio",
                found["performance"]["effective_service_factor"],
                "Share of all time in closed loop that led to iterations, without stalls and stops",
            ),
            ("advice_current", advice.get("state") == "current", "Whether the advice is still to be followed"),
            ("advice_age_seconds", advice.get("age"), "Since the steady state that it rests on"),
            ("trimming", found["trimming"], "Whether trims are keeping the limits between the iterations"),
            ("stalled", found["stalled"], "Whether no iteration has come for four times min_wait + window"),
            (
                "last_iteration_timestamp_seconds",
                datetime.fromisoformat(last["time"]).timestamp() if last else None,
                "When",
            ),
        )
        for name, value, meaning in single:
            yield _gauge(name, meaning, ["unit"], {(unit,): value})
        for name, group, key, meaning in _BY_NAME:
            # An equality has no margin to spare.
            rows = [row for row in found[group] if not (key.startswith("margin") and row.get("equality"))]
            yield _gauge(name, meaning, ["unit", "name"], {(unit, row["name"]): row.get(key) for row in rows})
        grade = (found["grade"] or {}).get("name")
        yield _gauge(
            "grade", "1 for the grade that is being made", ["unit", "name"], {(unit, grade): 1} if grade else {}
        )
        costs: dict[tuple[str, ...], float | None] = {
            (unit, one["name"], one["cause"]): one["gain"] for one in found["held_back_by"] if benefit
        }
        yield _gauge("held_back", "What easing a bound, hold or back-off would bring", ["unit", "name", "cause"], costs)
        levels = [alarm["level"] for alarm in found["alarms"]]
        counts: dict[tuple[str, ...], float | None] = {
            (unit, level.value): levels.count(level) for level in (Level.WARNING, Level.ALARM)
        }
        yield _gauge("alarms", "Conditions in force", ["unit", "level"], counts)
        for name, count, meaning in (
            ("iterations", last.get("number", 0), "Iterations in the journal"),
            ("moves", found["performance"]["moves"], "Moves that were sent"),
            ("trims", found["performance"]["trims"], "Trims that were sent"),
        ):
            counter = CounterMetricFamily(f"rto_{name}", meaning, labels=["unit"])
            counter.add_metric([unit], count)
            yield counter


def _gauge(name: str, meaning: str, labels: list[str], values: dict[tuple[str, ...], float | None]) -> Metric:
    """What is not known is left out."""
    gauge = GaugeMetricFamily(f"rto_{name}", meaning, labels=labels)
    for key, value in values.items():
        if value is not None:
            gauge.add_metric(key, float(value))
    return gauge


def metrics(found: Row) -> bytes:
    return generate_latest(_Summary(found))
