"""The names of the hourly sums. One that is of a single thing has its name after a colon, as in `use:F_B`."""

from rto_service.config.identities import Renaming

OF_A_GRADE, OF_THE_TRIAL, LOST = "grade-", "trial-", "lost-"  # they begin a name
# The seconds counted, and over those the sums of the benefit, the baseline's error and the measurements' variance
BENEFIT = "benefit-weight", "benefit", "benefit-baseline-error", "benefit-variance"


def power_of_the_rate(name: str) -> int:
    """To which the objective's rate goes into a sum."""
    kind = name.partition(":")[0].removeprefix(OF_A_GRADE).removeprefix(OF_THE_TRIAL)
    return 1 if kind.startswith(LOST) else dict(zip(BENEFIT, (0, 1, 1, 2), strict=True)).get(kind, 0)


def renamed(name: str, renaming: Renaming) -> str:
    kind, colon, subject = name.partition(":")
    if not colon:
        return name
    if kind.startswith(OF_A_GRADE):
        return f"{kind}:{renaming.grades(subject)}"
    return f"{kind}:{(renaming.constraints if kind == f'{LOST}back-off' else renaming.variables)(subject)}"
