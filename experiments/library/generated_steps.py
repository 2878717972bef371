"""Random steps that read and write a few arrays, in forms that the fast loop rewrites and others.

All their arithmetic is exact, so two right ways to run one agree in every bit. A step folds
all that it reads into a checksum, on which its later indices depend, so a wrong read shows at once.

Every choice is drawn from a list in which the common cases are repeated. The weights are arbitrary,
and serve only to meet each form often.
"""

import functools
import random
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from smdp_jax.base.types import Array, Numeric, SomeArray

_USUAL_DTYPES = ["float32"] * 5 + ["int32", "int32", "bool", "uint8", "int8", "uint32"]
_RARE_DTYPES = ["float16", "bfloat16", "complex64"]
_INDEX_DTYPES = ["int32"] * 3 + ["int8", "uint8", "int16", "uint16", "uint32"]
_ROWS = [1, 2, 3, 7, 9, 16, 130, 300]
_COLUMNS = [(), (), (), (1,), (2,), (2,), (3,), (8,), (9,), (17,), (2, 3), (8, 16)]


class GeneratedStep(NamedTuple):
    """`apply(arrays, checksum, i)` gives the new arrays and checksum, starting from `arrays`."""

    arrays: list[np.ndarray]
    apply: Callable[[Sequence[SomeArray], Numeric, Numeric], tuple[list[Array], Array]]


def generate_step(seed: int, x64: bool) -> GeneratedStep:
    """Draw a step. `x64` allows 64-bit types."""
    rng = random.Random(seed)
    dtypes = _USUAL_DTYPES + _RARE_DTYPES + ["float64", "int64"] * 2 * x64
    rows, dtype = rng.choice(_ROWS), rng.choice(dtypes)
    arrays = []
    for _ in range(rng.choice([1, 1, 2, 2, 2, 3])):
        alike = rng.random() < 0.75  # which may be packed
        shape = (rows if alike else rng.choice(_ROWS), *rng.choice(_COLUMNS))
        shape = () if rng.random() < 0.04 else shape
        arrays.append(_random_array(rng, shape, dtype if alike else rng.choice(dtypes)))
    # Most arrays keep to the forms of a table, or the rewrites would seldom be met.
    as_table, builder_seed = [rng.random() < 0.7 for _ in arrays], rng.getrandbits(32)

    def apply(
        arrays: Sequence[SomeArray], checksum: Numeric, i: Numeric
    ) -> tuple[list[Array], Array]:
        return _StepBuilder(random.Random(builder_seed), arrays, as_table, checksum, i, x64).run()

    return GeneratedStep(arrays, apply)


def _random_array(rng: random.Random, shape: tuple[int, ...], dtype: str) -> np.ndarray:
    entries = [0, 1, 2, 3, 5] + [-0.0, -0.0, -1, np.inf, np.nan] * dtype.startswith("float")
    chosen = np.random.default_rng(rng.getrandbits(32)).choice(entries, shape)
    return np.asarray(chosen).astype(jnp.dtype(dtype))


class _StepBuilder:
    """One pass through a step's operations, which the same `rng` always chooses alike."""

    def __init__(
        self,
        rng: random.Random,
        arrays: Sequence[SomeArray],
        as_table: list[bool],
        checksum: Numeric,
        i: Numeric,
        x64: bool,
    ) -> None:
        self.rng = rng
        self.as_table = as_table  # for each array, whether it keeps to the forms of a table
        self.checksum = jnp.int32(checksum)
        self.i = jnp.int32(i)
        self.versions = [[jnp.asarray(x)] for x in arrays]
        self.index_types = _INDEX_DTYPES + ["int64", "uint64"] * 2 * x64

    def run(self) -> tuple[list[Array], Array]:
        rng, slots = self.rng, range(len(self.versions))
        for slot in [*slots, *rng.choices(slots, k=rng.randint(0, 2))]:
            versions, as_table = self.versions[slot], self.as_table[slot]
            if rng.random() < 0.3:
                self.record(self.read(rng.choice(versions), as_table))
            if rng.random() < 0.08:
                self.record(self.other_work())
            if len(versions) > 1 and rng.random() < 0.5:
                versions.append(self.choose(versions, as_table))
            else:
                versions.append(self.write(versions[-1], as_table))
            if rng.random() < 0.4:
                self.record(self.read(versions[-1], as_table))
        results = [versions[-1] for versions in self.versions]
        if jax.typeof(results[0]) == jax.typeof(results[-1]) and rng.random() < 0.15:
            results[0], results[-1] = results[-1], results[0]
        return results, self.checksum

    def record(self, read: Array) -> None:
        """Fold what was read into the checksum."""
        read = jnp.ravel(read).real.astype(jnp.float32)
        whole = jnp.where(abs(read) < 1e6, read, 7).astype(jnp.int32)
        weighted = whole * (np.arange(whole.size, dtype=np.int32) % 5 + 1)
        self.checksum = (self.checksum * 31 + weighted.sum(dtype=jnp.int32)) & 0xFFFF

    def number(self, below: int) -> Array:
        """A traced integer from 0 to below − 1, which mostly depends on the checksum."""
        # Without the checksum it is known ahead, and may be hoisted out of the loop.
        own = self.checksum >> self.rng.randrange(4) if self.rng.random() < 0.8 else 0
        return jax.lax.rem(own + self.i + self.rng.randrange(9), jnp.int32(below))

    def index(self, size: int, count: int | None = None) -> Array | int:
        """An index for an axis of this size or, with a `count`, an array of so many."""
        rng = self.rng
        if count is None and rng.random() < 0.12:
            return rng.randrange(-size, size)
        # JAX itself refuses a signed type that cannot hold the size.
        dtype = jnp.dtype(rng.choice([x for x in self.index_types if x != "int8" or size < 128]))
        # Near one another, so that reads meet writes. Some are out of range, on either side.
        first = rng.choice([0, 0, 0, -2, max(size - 3, 0), size // 2])
        index = self.number(min(size + 1, 4)) + first
        index = (index if count is None else index + np.arange(count) % 3).astype(dtype)
        if dtype.itemsize > 2 and rng.random() < 0.15:
            index += self.number(2).astype(dtype) << (dtype.itemsize * 4 + rng.choice([0, 14]))
        return index

    def values(self, like: Array, shape: tuple[int, ...]) -> Array:
        entries = self.number(2) + np.arange(np.prod(shape, dtype=int)).reshape(shape) % 2
        return (entries - jnp.issubdtype(like.dtype, jnp.inexact)).astype(like.dtype)

    def subscript(self, array: Array, as_table: bool) -> tuple[tuple[object, ...], bool]:
        """What goes between the brackets, and whether it may name an entry twice."""
        rng, shape = self.rng, array.shape
        if not shape:
            return (...,), False
        count = rng.choice([None] * 8 + [1, 2, 2, 8] + [9] * (not as_table))
        leading = tuple(self.index(size, count) for size in shape[: rng.randint(1, len(shape))])
        if as_table or rng.random() < 0.4:
            return leading, count is not None
        others: list[tuple[object, ...]] = [
            (slice(None),),
            (...,),
            (slice(1, None),),
            (slice(None, None, 2),),
        ]
        others += [(..., self.index(shape[-1])), (slice(None, None, -1),)]
        return rng.choice(others), False

    def write(self, array: Array, as_table: bool) -> Array:
        rng = self.rng
        if not as_table and array.ndim and rng.random() < 0.35:
            return rng.choice([self.update_slice, self.shift_rows, self.change_all])(array)
        ways = ["set"] + ["add", "add", "subtract"] * (array.dtype != bool)
        ways += ["apply", "apply", "max", "min", "multiply"] * (not as_table and _is_real(array))
        (subscript, repeats), way = self.subscript(array, as_table), rng.choice(ways)
        options: dict[str, object] = {
            "mode": rng.choice([None, None, "drop"] + ["clip"] * (not as_table))
        }
        options |= {"wrap_negative_indices": False} if rng.random() < 0.2 else {}
        change = functools.partial(getattr(array.at[subscript], way), **options)
        if way == "apply":
            return change(lambda x: x + 1)
        # Which of two values is set last is not defined, so such a write has but one.
        alike = (repeats and way == "set") or rng.random() < 0.3
        return change(
            self.values(array, () if alike else jax.eval_shape(array.at[subscript].get).shape)
        )

    def update_slice(self, array: Array) -> Array:
        corner, sizes = self.window(array)
        return jax.lax.dynamic_update_slice(array, self.values(array, sizes), corner)

    def shift_rows(self, array: Array) -> Array:
        """Each row moves along by one, within the array that it is read from."""
        rows = array.reshape(-1, array.shape[-1]) if array.ndim > 1 else array
        rows = rows + self.values(array, ()) if self.rng.random() < 0.7 else rows
        ahead, behind = self.rng.sample([slice(1, None), slice(None, -1)], 2)
        return rows.at[ahead].set(rows[behind]).reshape(array.shape)

    def change_all(self, array: Array) -> Array:
        changes = [jnp.flip, lambda x: jnp.roll(x, self.number(3), 0), lambda x: x + (x == 1)]
        changes += [lambda x: x * 0.5] * (array.dtype == jnp.float32)
        return self.rng.choice(changes)(array)

    def choose(self, versions: list[Array], as_table: bool) -> Array:
        """One of an array's versions, on a traced condition."""
        last, other, condition = versions[-1], self.rng.choice(versions), self.number(3) > 0
        ways = [
            lambda: jnp.where(condition, last, other),
            lambda: jnp.where(condition, other, last),
            lambda: jax.lax.select(condition, self.write(other, True), last),
            lambda: jax.lax.cond(condition, lambda: self.write(last, False), lambda: other),
            lambda: jnp.where(self.values(last, last.shape) == 1, last, other),
            lambda: jnp.where(condition, last, jnp.zeros_like(last)),
            lambda: jax.lax.select_n(self.number(3), last, other, versions[0]),
        ]
        return self.rng.choice(ways[:3] if as_table else ways)()

    def window(self, array: Array) -> tuple[list[Array], tuple[int, ...]]:
        """The corner and the sizes of a dynamic slice."""
        sizes = tuple(min(self.rng.choice([1, 1, 2, 3, size]), size) for size in array.shape)
        dtype = self.rng.choice(self.index_types)
        return [jnp.asarray(self.index(size)).astype(dtype) for size in array.shape], sizes

    def read(self, array: Array, as_table: bool) -> Array:
        if not array.ndim:
            return array
        rng, shape = self.rng, array.shape
        depth = rng.randint(1, len(shape))
        ways = [
            lambda: array[tuple(self.index(size) for size in shape[:depth])],
            lambda: array[tuple(self.index(size) for size in shape)],
            lambda: jax.lax.dynamic_slice(array, *self.window(array)),
            lambda: jax.lax.slice(
                array, [rng.randrange(n) for n in shape], shape, [rng.randint(1, 3) for _ in shape]
            ),
            lambda: array[self.subscript(array, False)[0]],
            lambda: array.at[self.index(shape[0], 3)].get(mode="fill", fill_value=1),
            lambda: array,
        ]
        return rng.choice(ways[:4] if as_table else ways)()

    def other_work(self) -> Array:
        """Work that touches no array of the carry."""
        key, number = (
            jax.random.fold_in(jax.random.key(self.rng.randrange(9)), self.i),
            self.number(9),
        )
        ramp, one = jnp.arange(5, dtype=jnp.float32), jax.ShapeDtypeStruct((), jnp.int32)
        ways = [
            lambda: jax.random.randint(key, (2,), 0, 9),
            lambda: jnp.floor(jax.random.uniform(key, dtype=jnp.float32) * 8) + number,
            lambda: jax.random.bits(jax.random.fold_in(key, number), dtype=jnp.uint8),
            lambda: jnp.floor(jnp.sqrt(self.i + 0.5)),
            lambda: jnp.arange(20)[self.i + self.rng.choice([0, 1, 17, -3])],
            lambda: jax.lax.dynamic_slice(
                jnp.arange(8), [self.i + 1], [1], allow_negative_indices=False
            ),
            lambda: (ramp + number) @ jnp.outer(ramp, ramp[:3]),
            lambda: jax.random.choice(key, 5, p=(ramp + number) / (ramp + number).sum()),
            lambda: jnp.searchsorted(ramp, number) + jnp.einsum("i,i", ramp, ramp + number),
            lambda: jnp.sort((ramp * number) % 7),
            lambda: jax.lax.while_loop(lambda n: n < number, lambda n: n + 2, self.i),
            lambda: jnp.linalg.solve(jnp.eye(4) / 2, ramp[1:] + number),
            lambda: jax.lax.reduce(ramp + number, np.float32(0), jnp.hypot, [0]) > 9.5,  # not known
            lambda: jax.pure_callback(
                lambda x: np.asarray(x, np.int32) * 2,
                one,
                jax.random.randint(key, (), 0, 9, jnp.int32),
                vmap_method="expand_dims",
            ),
        ]
        return self.rng.choice(ways)()


def _is_real(array: Array) -> bool:
    return array.dtype not in (bool, jnp.complex64)
