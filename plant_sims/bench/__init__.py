"""`rto-sim bench`: the figures that the docs publish. Each part is a module with a `main`."""

PARTS = (
    "restless",
    "analysers",
    "outside",
    "trims",
    "changeovers",
    "benefit",
    "what_if",
    "tasks",
    "generated",
    "machines",
    "living",
    "scale",
    "load",
    "replay",
    "page",
)
