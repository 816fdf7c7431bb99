"""What was earned and what was lost, from the journal's sums."""

import math
from collections import defaultdict
from typing import NamedTuple

from rto_service.config.settings import Objective
from rto_service.journal.reader import Reader, Row, iso_time
from rto_service.journal.totals import BENEFIT, HOUR, LOST, OF_A_GRADE, of_days
from rto_service.monitoring.sums import Sums, sums_over
from rto_service.optimizer.accounts.opportunities import in_words

DAY = 24 * HOUR


class Money(NamedTuple):
    """How a rate times seconds becomes an amount."""

    per: float
    unit: str

    @classmethod
    def of(cls, live: Row) -> "Money":
        objective = live.get("objective", {})
        return cls(*Objective(unit=objective.get("unit", ""), per=objective.get("per")).total)


def earned(sums: Sums, money: Money, before: str = "", after: str = "") -> Row:
    """`before` and `after` complete the sums' names. Uncertainties are standard deviations."""
    seconds, total, baseline_error, variance = (sums.get(before + name + after, 0.0) for name in BENEFIT)
    # The baseline's error is taken to be common to all observations. That of the measurements averages out.
    error = math.hypot(baseline_error, math.sqrt(variance))
    return {
        "mean_benefit": total / seconds if seconds else None,
        "mean_benefit_uncertainty": error / seconds if seconds else None,
        "earned": total / money.per if seconds else None,
        "earned_uncertainty": error / money.per if seconds else None,
        "hours_counted": seconds / HOUR,
    }


def by_grade(sums: Sums, money: Money) -> list[Row]:
    grades = sorted({name.partition(":")[2] for name in sums if name.startswith(OF_A_GRADE)})
    return [{"grade": grade, **earned(sums, money, OF_A_GRADE, f":{grade}")} for grade in grades]


def by_day(reader: Reader, money: Money, since: float, until: float) -> list[Row]:
    """Days of UTC, the latest first. Of the first and the last, only what lies in the period counts."""
    days = defaultdict[int, dict[str, float]](dict)
    for day, name, amount in of_days(reader, int(since // DAY), int(until // DAY), BENEFIT):
        days[day][name] = amount
    for day in days.keys() & {int(since // DAY), int(until // DAY)}:
        days[day] = dict(sums_over(reader, max(since, day * DAY), min(until, (day + 1) * DAY)).sums)
    counted = sorted((day for day, sums in days.items() if sums.get(BENEFIT[0])), reverse=True)
    return [{"day": iso_time(DAY * day)[:10], **earned(days[day], money)} for day in counted]


def lost(sums: Sums, money: Money) -> list[Row]:
    """The dearest first. Each is priced as if it alone were eased, so they need not add up."""
    found, seconds = [], sums.get(BENEFIT[0], 0.0)
    for key, amount in sums.items():
        if key.startswith(LOST) and amount and seconds:
            cause, _, name = key.removeprefix(LOST).partition(":")
            found.append(
                {
                    "name": name,
                    "cause": cause,
                    "text": in_words(cause, name),
                    "lost": amount / money.per,
                    "mean": amount / seconds,
                }
            )
    return sorted(found, key=lambda row: -row["lost"])
