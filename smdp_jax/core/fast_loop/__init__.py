"""`plain_loop.scan`, rewritten for speed where a step has the forms that `forms` and `tables` list.

It rests on parts of JAX that are not promised, so reach it only through `loop_choice.fast_loop`.
"""

from smdp_jax.core.fast_loop.compiler import fence
from smdp_jax.core.fast_loop.kernels import width_for
from smdp_jax.core.fast_loop.primitive import scan
from smdp_jax.core.fast_loop.reads import take

__all__ = ["fence", "scan", "take", "width_for"]
