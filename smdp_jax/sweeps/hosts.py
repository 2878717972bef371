"""Keeping the processes of `jax.distributed` in step. Results travel through the shared folder."""

import contextlib
import itertools
import json
from collections.abc import Iterator
from typing import Any

import jax

from smdp_jax.core.errors import InputError, RunError

_meetings = itertools.count()


@contextlib.contextmanager
def together() -> Iterator[None]:
    """Leave the block once every host has. If one fails in it, all do, rather than wait for ever.

    A host that dies says nothing. JAX misses its heartbeat and ends the others.
    """
    if jax.process_count() == 1:
        yield
        return
    # JAX has no public way to pass a message but a collective, which needs a port on every host
    # and times out while one of them is still at work.
    from jax._src.distributed import global_state

    client: Any = global_state.client
    meeting = f"smdp-jax/sweep/{next(_meetings)}"
    mine = f"{meeting}/{jax.process_index()}"
    try:
        yield
    except BaseException as error:
        fault = [isinstance(error, InputError), str(error) or type(error).__name__]
        client.key_value_set(mine, json.dumps(fault))
        raise
    client.key_value_set(mine, "null")
    for host in range(jax.process_count()):
        if fault := json.loads(_wait_for(client, f"{meeting}/{host}")):
            raise (InputError if fault[0] else RunError)(f"host {host} stopped: {fault[1]}")


def _wait_for(client: Any, key: str) -> str:
    """In short waits, between which Ctrl-C works."""
    while True:
        try:
            return client.blocking_key_value_get(key, 2_000)
        except jax.errors.JaxRuntimeError as error:
            if "DEADLINE_EXCEEDED" not in str(error):
                raise RunError(f"lost the other hosts: run again to resume ({error})") from None
