"""The figures in money as words and tables, for the terminal and the report."""

from rto_service.journal.reader import Row
from rto_service.monitoring.money.difference import FEWEST
from rto_service.monitoring.wording import NONE, Table, figure, uncertain
from rto_service.text import listing, number


def about(value: float, unit: str) -> str:
    return f"about {number(float(f'{value:.2g}'))} {unit}".rstrip()


def held_back(rows: list[Row], unit: str) -> Table:
    return Table(
        ("Holds the profit back now", "Shadow price", "Would go to"),
        [
            (f"{row['text']}: {about(row['gain'], unit)}", figure(row["shadow_price"], 3), figure(row["eased_to"], 4))
            for row in rows
        ],
    )


def lost(figures: Row, unit: str) -> Table:
    rows = [
        (f"{row['text']}: {about(row['mean'], unit)}", about(row["lost"], figures["money"])) for row in figures["lost"]
    ]
    return Table(("Lost opportunity, as a mean", "In all"), rows)


def earnings(rows: list[Row], key: str, unit: str, money: str) -> Table:
    return Table(
        ({"day": "Day, UTC"}.get(key, key.capitalize()), "Earned", "Mean benefit", "Hours counted"),
        [
            (
                row[key],
                uncertain(row["earned"], row["earned_uncertainty"], money),
                uncertain(row["mean_benefit"], row["mean_benefit_uncertainty"], unit),
                f"{row['hours_counted']:.1f}",
            )
            for row in rows
        ],
    )


def trial(found: Row | None, unit: str, money: str) -> Table:
    if found is None:
        return Table(("Trial", ""), [])
    measured = f"none yet: it needs {FEWEST} blocks of each kind"
    if found["interval"]:
        low, high = found["interval"]
        measured = f"{uncertain(found['difference'], (high - low) / 4, unit)}, with 95 % confidence"
    blocks = f"{found['optimised_blocks']} optimised, {found['baseline_blocks']} at the baseline"
    if found["blocks_left_out"]:
        blocks += f", and {found['blocks_left_out']} left out for too little time after their transitions"
    cost = NONE if found["cost"] is None else about(found["cost"], money)
    rows = [
        ("Measured difference", measured),
        ("Estimated benefit, optimised blocks", uncertain(found["estimate"], found["estimate_uncertainty"], unit)),
        ("Blocks", blocks),
        ("Corrected for", listing(found["corrected_for"], 8) or "nothing so far"),
        ("Cost of the trial", f"{cost}, in {found['hours_at_baseline']:.1f} h at the baseline"),
    ]
    for need in found["more_blocks"]:
        count = "too many" if need["blocks"] is None else str(need["blocks"] or "none")
        rows.append((f"More blocks for ± {figure(need['precision'], 2, unit)}", count))
    return Table(("Trial", ""), rows)
