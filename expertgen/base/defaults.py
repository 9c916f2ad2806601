"""Defaults that `--help` shows, kept where reading them imports nothing."""

DEFAULT_RULE = "pa-la-sb"
DEFAULT_UNDER_SCIP = "eff-sb"  # the expert of the engines whose root is SCIP's
EPISODE_SAMPLES = 200
EVALUATION_COUNT = 20
STALL_SECONDS = 3600.0
VALUE_ROUNDS = 2
IMPROVE_COUNT, IMPROVE_MINUTES = 100, 10.0
