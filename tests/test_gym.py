import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import BARE, PORTFOLIO

import expertgen
from expertgen.gym import BranchingEnv


@pytest.mark.parametrize("options", [{"engine": "textbook"}, {"scip_params": BARE}], ids=["textbook", "scip"])
def test_gymnasiums_checker_accepts_it(options):
    with BranchingEnv(PORTFOLIO, **options) as environment:
        check_env(environment, skip_render_check=True)
        assert environment.reset(seed=1)[1] == environment.reset(seed=1)[1] != environment.reset()[1]


@pytest.mark.parametrize("limit", [None, 9])
def test_rewards_add_up_to_the_tree_and_a_limit_truncates(limit):
    environment, rule = BranchingEnv(PORTFOLIO, "textbook", node_limit=limit), expertgen.load_policy("eff-sb")
    (observation, _), total, ends = environment.reset(seed=0), 0, [False, False]
    with pytest.raises(ValueError, match="a position among"):
        environment.step(len(observation["candidates"]))
    while not any(ends):
        position = np.searchsorted(observation["candidates"], rule(environment.node))
        observation, reward, *ends, info = environment.step(position)
        total += reward
        assert observation in environment.observation_space
    assert (ends, 1 - total) == ([limit is None, limit is not None], info["nodes"])
