"""Joining the hosts of a sweep, and keeping them in step. Results travel through the folder."""

import contextlib
import itertools
import json
from collections.abc import Iterator
from typing import Any

import jax

from smdp_jax.base.argument_checks import check_count
from smdp_jax.base.errors import InputError, RunError

_meetings = itertools.count()


def join_hosts(coordinator: str, hosts: int, index: int) -> None:
    """Join the other processes of a sweep. Call it on each, before JAX computes anything.

    Unlike a bare `jax.distributed.initialize`, it listens on the coordinator's address alone, opens
    no port on the other hosts, asks no cloud service who they are, and leaves SIGTERM alone.

    Args:
        coordinator: "ADDRESS:PORT" of host 0. JAX does not authenticate: use a private network.
        hosts: How many processes take part.
        index: This one's number, from 0.
    """
    address, _, port = str(coordinator).rpartition(":")
    if not address or not port.isdecimal() or not 0 < int(port) < 2**16:
        raise InputError(f"the coordinator is {coordinator}: write it as ADDRESS:PORT")
    if index not in range(check_count("hosts", hosts)):
        raise InputError(f"index must be a whole number from 0 to {hosts - 1}, not {index!r}")
    # A sweep needs no collectives, which would open a port on every host. Nor may JAX swallow the
    # SIGTERM with which a scheduler ends a job.
    jax.config.update("jax_cpu_collectives_implementation", None)
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(
            coordinator,
            int(hosts),
            int(index),
            cluster_detection_method="deactivate",
            coordinator_bind_address=coordinator,
        )
    except RuntimeError as error:
        raise RunError(f"could not join the hosts at {coordinator}: {error}") from None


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
    try:
        from jax._src.distributed import global_state
    except ImportError:
        raise RunError(f"JAX {jax.__version__} cannot keep hosts in step: use one host") from None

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
