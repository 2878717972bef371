"""`plain_loop.scan`, rewritten for speed. It is a small compiler, from one jaxpr to another.

A tabular learner's step reads and writes a few entries of large arrays, and does little arithmetic.
Under `lax.scan` and `vmap`, XLA may copy those arrays whole at each step, and on a CPU it spends
longer dispatching each operation than doing it. The rewrites here remove both costs.

Some words that the modules share:

- A *lane* is one item of a `vmap` around the loop, such as one seed. A CPU steps its lanes together
  in vector instructions.
- A *table* is an array of the carry that a step writes only a few entries of.
- A *slot* is a position in the flattened carry.
- A *fence* is a hint that makes XLA store a value, and not fuse it into what uses it.
- A *kernel* is a whole loop compiled as one piece of machine code.

A loop passes through these stages:

1. `primitive.scan` traces the step. If `known_operations` does not list all that it does, the plain
   loop takes over. Otherwise `hoisting` moves its random draws ahead of the loop, and it becomes
   one JAX primitive, described by a `traced_loop.TracedLoop`.
2. `vmap` only notes which arguments have lanes. `grad` and `checkify` use the plain loop.
3. When the primitive is lowered, `lanes` runs it. `table_analysis` finds the tables,
   `deferred_writes` turns the writes to them into data, and `table_stores` makes those writes at
   the top of the next step. `table_reads` does the reading.
4. On a CPU, `cpu_kernels` also divides the lanes into groups and asks for one kernel,
   `table_packing` lays tables side by side, and `fence_placement` adds the fences of `xla_hints`.
   A step on short vectors, with no tables, skips stage 3 for `vector_steps` and `row_reads`.

All this rests on parts of JAX that are not promised to stay, which `internals` lists. So reach this
package only through `dispatch.fast_loop`, which falls back to the plain loop if one is gone.
"""

from smdp_jax.loops.fast_loop.cpu_kernels import width_for
from smdp_jax.loops.fast_loop.primitive import scan
from smdp_jax.loops.fast_loop.table_reads import take
from smdp_jax.loops.fast_loop.xla_hints import fence

__all__ = ["fence", "scan", "take", "width_for"]
