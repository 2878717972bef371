"""What a tabular policy sees of a flight."""

import numpy as np
import pytest

import smdp_jax as sj
from smdp_jax.core.policy import TablePolicy
from smdp_jax.revenue.learning.table_views import TableView


def test_a_table_follows_the_pace_of_uncertain_demand(tmp_path):
    view = TableView(sj.load_scenario("late-business-uncertain"))
    # The pace is the last axis of the cells. This table sells in its middle bin alone.
    middle = (np.arange(view.num_states) - view.num_corners) % 5 == 2
    policy = TablePolicy(np.stack([~middle, middle], axis=1).astype(np.float32), view)
    sj.save_policy(tmp_path / "table.policy", policy, "sm-dcac")
    decide = sj.load_policy(tmp_path / "table.policy")

    # By the last day, the forecast is for 160 leisure and 24 business requests.
    answers = [
        decide("business", 1, requests={"leisure": int(160 * level), "business": int(24 * level)})
        for level in (0.6, 0.9, 1.0, 1.1, 1.4)
    ]
    assert answers == [False, True, True, True, False]
    with pytest.raises(sj.InputError, match="pace"):
        decide("business", 1)
