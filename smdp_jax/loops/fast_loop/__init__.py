"""`plain_loop.scan`, rewritten for speed where a step has the forms that `forms` and `tables` list.

It rests on parts of JAX that are not promised, so reach it only through `loop_choice.fast_loop`.
"""

from smdp_jax.loops.fast_loop.cpu_kernels import width_for
from smdp_jax.loops.fast_loop.primitive import scan
from smdp_jax.loops.fast_loop.table_reads import take
from smdp_jax.loops.fast_loop.xla_hints import fence

__all__ = ["fence", "scan", "take", "width_for"]
