"""What the service says that it earns on a unit with a total."""

import pytest
from rigs.boilers import FUELS, MACHINE, START, boilers, fuel

from rto_service.optimizer.benefit import AccountedOptimizer


@pytest.mark.parametrize("demand", [150.0, 180.0, 120.0])
def test_steam_that_is_not_delivered_is_no_saving_and_a_surplus_no_loss(tmp_path, demand):
    optimizer, inputs = AccountedOptimizer(boilers(tmp_path).config), START
    for price in [150.0] * 6 + [demand]:
        optimizer.observe(now := inputs, fuel(inputs), prices={"demand": price}, errors=dict.fromkeys(FUELS, 0.01))
        inputs, benefit = optimizer.propose().inputs, optimizer.benefit()
    saved = sum(fuel(START).values()) - sum(fuel(now).values())
    assert saved > 5 and benefit.value == pytest.approx(saved, abs=0.1)


def test_an_idle_machine_delivers_nothing_on_either_side_of_the_comparison(tmp_path):
    optimizer, inputs = AccountedOptimizer(boilers(tmp_path, extra=MACHINE).config), START
    for _ in range(8):
        burnt = fuel(now := inputs | {"s3": 0.0})
        optimizer.observe(now | {"s3": 50.0}, burnt, errors=dict.fromkeys(FUELS, 0.01), out_of_service=["B3"])
        inputs, benefit = optimizer.propose().inputs, optimizer.benefit()
    evenly = fuel({"s1": 75.0, "s2": 75.0, "s3": 0.0})
    assert benefit.value == pytest.approx(sum(evenly.values()) - sum(burnt.values()), abs=0.3) and benefit.value > 3


def test_a_machine_that_stood_still_at_first_has_the_part_load_of_the_others_for_its_baseline(tmp_path):
    optimizer, inputs = AccountedOptimizer(boilers(tmp_path, extra=MACHINE).config), {"s1": 75.0, "s2": 75.0, "s3": 0.0}
    optimizer.observe(inputs, fuel(inputs), out_of_service=["B3"])
    optimizer.observe(START, fuel(START))
    assert optimizer.benefit().value == 0
