"""Dates as programs spell them."""

from datetime import datetime

import pytest

from rto_service.commissioning.exports.time.stamps import read_stamp, read_stamps


@pytest.mark.parametrize(
    ("cell", "utc"),
    [
        ("Tue Jun 04 07:15:00 CDT 2024", "12:15:00"),
        ("Tue Jun  4 07:15:00 2024", "07:15:00"),
        ("Tue Jun 04 17:15:00 AEST 2024", "07:15:00"),
        ("Tue Jun 04 07:15:00 IST 2024", "07:15:00"),
        ("Tue Jun 04 07:15:00 GMT+02:00 2024", "05:15:00"),
        ("Tue Jun 04 2024 07:15:00 GMT-0500 (Central Daylight Time)", "12:15:00"),
        ("2024-06-04T07:15:00+02:00[Europe/Berlin]", "05:15:00"),
        ("2024-06-04T07:15:00.250000000Z", "07:15:00.25"),
        ("2024-06-04 07:15:00.5-0330", "10:45:00.5"),
        ("04-JUN-24 07:15:00.0", "07:15:00"),
    ],
)
def test_a_spelling_gives_its_moment(cell, utc):
    seconds = datetime.fromisoformat(f"2024-06-04T{utc}Z").timestamp()
    assert read_stamp(cell) == tuple(read_stamps([cell])[0]) == (seconds, seconds)
