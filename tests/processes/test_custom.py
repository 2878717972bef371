import jax
import pytest

import smdp_jax as sj


def build(step, **arguments):
    return sj.process(**{"init": lambda key: 0, "step": step, "num_actions": 2} | arguments)


@pytest.mark.parametrize(
    ("step", "arguments", "message"),
    [
        (lambda k, s, a: (s, 1, 1), {}, "needs a process with num_states"),
        (lambda k, s, a: (s + 0.5, 1, 1), {"num_states": 2}, "one integer"),
        (lambda k, s, a: (s, [1, 2], 1), {"num_states": 2}, "as scalars"),
        (lambda k, s, a: (s, 1, 1), {"num_states": 2, "allowed": lambda s: [1]}, "2 flags"),
    ],
)
def test_a_malformed_process_is_refused(step, arguments, message):
    with pytest.raises(sj.InputError, match=message):
        sj.train(jax.random.key(0), build(step, **arguments), sj.sm_ac2(), steps=10)
