"""The service on plants that other people have written. The defaults were chosen on seeds below 100."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, islice
from statistics import median
from typing import NamedTuple

from plant_sims.outside import tennessee_eastman, wake_steering
from plant_sims.outside.tennessee_eastman import Course, knowing_the_best, left_alone
from plant_sims.plant import Operator
from plant_sims.study.model_alone import ModelAlone
from plant_sims.study.parallel import run_all
from plant_sims.study.rivals import MODEL_ALONE, SERVICE
from plant_sims.tables import print_table
from rto_service import Service, load_config

FIRST_SEED, RUNS = 1000, 3
EASTMAN_HOURS, WAKE_HOURS = 1500.0, 48.0


class Weather(NamedTuple):
    """One seed of the Tennessee Eastman process, with its mean costs in the second half."""

    seed: int
    random_feed: bool
    left_alone: float
    at_best: float


def _second_half(course: Course) -> float:
    return float(course.cost[len(course.cost) // 2 :].mean())


def _weathers(*, random_feed: bool) -> Iterator[Weather]:
    """With some seeds the random feed trips the plant whatever its setpoints are. Those measure nothing."""
    for seed in count(FIRST_SEED):
        run = partial(tennessee_eastman.run, seed=seed, hours=EASTMAN_HOURS, random_feed=random_feed)
        courses = run_all([partial(run, left_alone), partial(run, knowing_the_best)], f"references, seed {seed}")
        if trip := courses[0].trip or courses[1].trip:
            print(f"Seed {seed} is left out, since it trips without the service: {trip}", flush=True)
        else:
            yield Weather(seed, random_feed, *map(_second_half, courses))


def _eastman(weather: Weather) -> list[str]:
    with Service(load_config(tennessee_eastman.UNIT), "closed-loop") as service:
        course = tennessee_eastman.run(service.step, weather.seed, EASTMAN_HOURS, random_feed=weather.random_feed)
    share = (weather.left_alone - _second_half(course)) / (weather.left_alone - weather.at_best)
    over = (course.pressure > tennessee_eastman.PRESSURE_LIMIT).mean()
    feed = "random" if weather.random_feed else "quiet"
    return [feed, str(weather.seed), "" if course.trip else f"{share:.2f}", f"{over:.1%}", course.trip or "none"]


def _by_the_model(*, paced: bool) -> Operator:
    config = load_config(wake_steering.UNIT)
    return ModelAlone(config, dict.fromkeys(config.inputs, 0.0), paced=paced).step


def _by_the_service() -> Operator:
    return Service(load_config(wake_steering.UNIT), "closed-loop").step


STEERSMEN: dict[str, Callable[[], Operator]] = {
    SERVICE: _by_the_service,
    MODEL_ALONE: partial(_by_the_model, paced=True),
    f"{MODEL_ALONE}, without max_step": partial(_by_the_model, paced=False),
}


def _wake(way: str, seed: int) -> float:
    return wake_steering.share_taken(STEERSMEN[way](), seed, WAKE_HOURS)


def main() -> None:
    rows = []
    for way in STEERSMEN:
        shares = run_all([partial(_wake, way, FIRST_SEED + run) for run in range(RUNS)], way)
        rows.append([way, f"{median(shares):.2f}", f"{min(shares):.2f}"])
    print(f"Wake steering: {RUNS} runs of {WAKE_HOURS:g} h")
    print_table(("way of running", "median share of the gain", "worst run"), rows)

    weathers = [one for random_feed in (False, True) for one in islice(_weathers(random_feed=random_feed), RUNS)]
    rows = run_all([partial(_eastman, weather) for weather in weathers], "Tennessee Eastman")
    print(f"Tennessee Eastman: runs of {EASTMAN_HOURS:g} h")
    print_table(("feed", "seed", "share of the gain in the second half", "over the limit", "trip"), rows)
