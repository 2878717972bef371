"""Random steps that read and write a few arrays, in forms that the fast loop rewrites and others.

All their arithmetic is exact, so two right ways to run one agree in every bit.
"""

import functools
import random
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

_USUAL = ["float32"] * 5 + ["int32", "int32", "bool", "uint8", "int8", "uint32"]
_RARE = ["float16", "bfloat16", "complex64"]
_INDICES = ["int32"] * 3 + ["int8", "uint8", "int16", "uint16", "uint32"]
_ROWS = [1, 2, 3, 7, 9, 16, 130, 300]
_COLUMNS = [(), (), (), (1,), (2,), (2,), (3,), (8,), (9,), (17,), (2, 3), (8, 16)]


class Step(NamedTuple):
    """`apply(arrays, mix, i)` gives the arrays, and a number that mixes all that it has read."""

    arrays: list[np.ndarray]
    apply: Callable[[list[Any], Any, Any], tuple[list[Any], Any]]


def generate(seed: int, wide: bool) -> Step:
    """A step. `wide` allows 64-bit types."""
    rng = random.Random(seed)
    kinds = _USUAL + _RARE + ["float64", "int64"] * 2 * wide
    rows, kind = rng.choice(_ROWS), rng.choice(kinds)
    arrays = []
    for _ in range(rng.choice([1, 1, 2, 2, 2, 3])):
        alike = rng.random() < 0.75  # which may be packed
        shape = (rows if alike else rng.choice(_ROWS), *rng.choice(_COLUMNS))
        shape = () if rng.random() < 0.04 else shape
        arrays.append(_filled(rng, shape, kind if alike else rng.choice(kinds)))
    # Most arrays keep to the forms of a table, or the rewrites would seldom be met.
    tame, script = [rng.random() < 0.7 for _ in arrays], rng.getrandbits(32)

    def apply(arrays: list[Any], mix: Any, i: Any) -> tuple[list[Any], Any]:
        return _Script(random.Random(script), arrays, tame, mix, i, wide).run()

    return Step(arrays, apply)


def _filled(rng: random.Random, shape: tuple[int, ...], kind: str) -> np.ndarray:
    entries = [0, 1, 2, 3, 5] + [-0.0, -0.0, -1, np.inf, np.nan] * kind.startswith("float")
    chosen = np.random.default_rng(rng.getrandbits(32)).choice(entries, shape)
    return np.asarray(chosen).astype(jnp.dtype(kind))


class _Script:
    """One pass through a step's operations, which the same `rng` always chooses alike."""

    def __init__(
        self, rng: random.Random, arrays: list[Any], tame: list[bool], mix: Any, i: Any, wide: bool
    ) -> None:
        self.rng, self.tame, self.mix, self.i = rng, tame, jnp.int32(mix), jnp.int32(i)
        self.versions = [[jnp.asarray(x)] for x in arrays]
        self.index_types = _INDICES + ["int64", "uint64"] * 2 * wide

    def run(self) -> tuple[list[Any], Any]:
        rng, places = self.rng, range(len(self.versions))
        for place in [*places, *rng.choices(places, k=rng.randint(0, 2))]:
            versions, tame = self.versions[place], self.tame[place]
            if rng.random() < 0.3:
                self.note(self.read(rng.choice(versions), tame))
            if rng.random() < 0.08:
                self.note(self.aside())
            if len(versions) > 1 and rng.random() < 0.5:
                versions.append(self.choose(versions, tame))
            else:
                versions.append(self.write(versions[-1], tame))
            if rng.random() < 0.4:
                self.note(self.read(versions[-1], tame))
        results = [versions[-1] for versions in self.versions]
        if jax.typeof(results[0]) == jax.typeof(results[-1]) and rng.random() < 0.15:
            results[0], results[-1] = results[-1], results[0]
        return results, self.mix

    def note(self, found: Any) -> None:
        found = jnp.ravel(found).real.astype(jnp.float32)
        whole = jnp.where(abs(found) < 1e6, found, 7).astype(jnp.int32)
        weighted = whole * (np.arange(whole.size, dtype=np.int32) % 5 + 1)
        self.mix = (self.mix * 31 + weighted.sum(dtype=jnp.int32)) & 0xFFFF

    def number(self, below: int) -> jax.Array:
        own = self.mix >> self.rng.randrange(4) if self.rng.random() < 0.8 else 0  # or known ahead
        return jax.lax.rem(own + self.i + self.rng.randrange(9), jnp.int32(below))

    def index(self, size: int, count: int | None = None) -> Any:
        rng = self.rng
        if count is None and rng.random() < 0.12:
            return rng.randrange(-size, size)
        # JAX itself refuses a signed type that cannot hold the size.
        kind = jnp.dtype(rng.choice([x for x in self.index_types if x != "int8" or size < 128]))
        # Near one another, so that reads meet writes. Some are out of range, on either side.
        first = rng.choice([0, 0, 0, -2, max(size - 3, 0), size // 2])
        index = self.number(min(size + 1, 4)) + first
        index = (index if count is None else index + np.arange(count) % 3).astype(kind)
        if kind.itemsize > 2 and rng.random() < 0.15:
            index += self.number(2).astype(kind) << (kind.itemsize * 4 + rng.choice([0, 14]))
        return index

    def values(self, like: jax.Array, shape: tuple[int, ...]) -> jax.Array:
        entries = self.number(2) + np.arange(np.prod(shape, dtype=int)).reshape(shape) % 2
        return (entries - jnp.issubdtype(like.dtype, jnp.inexact)).astype(like.dtype)

    def where(self, array: jax.Array, tame: bool) -> tuple[tuple[Any, ...], bool]:
        """What goes between the brackets, and whether it may name an entry twice."""
        rng, shape = self.rng, array.shape
        if not shape:
            return (...,), False
        count = rng.choice([None] * 8 + [1, 2, 2, 8] + [9] * (not tame))
        leading = tuple(self.index(size, count) for size in shape[: rng.randint(1, len(shape))])
        if tame or rng.random() < 0.4:
            return leading, count is not None
        others = [(slice(None),), (...,), (slice(1, None),), (slice(None, None, 2),)]
        others += [(..., self.index(shape[-1])), (slice(None, None, -1),)]
        return rng.choice(others), False

    def write(self, array: jax.Array, tame: bool) -> jax.Array:
        rng = self.rng
        if not tame and array.ndim and rng.random() < 0.35:
            return rng.choice([self.slice_written, self.shifted, self.all_changed])(array)
        ways = ["set"] + ["add", "add", "subtract"] * (array.dtype != bool)
        ways += ["apply", "apply", "max", "min", "multiply"] * (not tame and _is_real(array))
        (place, repeats), way = self.where(array, tame), rng.choice(ways)
        options = {"mode": rng.choice([None, None, "drop"] + ["clip"] * (not tame))}
        options |= {"wrap_negative_indices": False} if rng.random() < 0.2 else {}
        change = functools.partial(getattr(array.at[place], way), **options)
        if way == "apply":
            return change(lambda x: x + 1)
        # Which of two values is set last is not defined, so such a write has but one.
        alike = (repeats and way == "set") or rng.random() < 0.3
        return change(
            self.values(array, () if alike else jax.eval_shape(array.at[place].get).shape)
        )

    def slice_written(self, array: jax.Array) -> jax.Array:
        corner, sizes = self.window(array)
        return jax.lax.dynamic_update_slice(array, self.values(array, sizes), corner)

    def shifted(self, array: jax.Array) -> jax.Array:
        """Each row moves along by one, within the array that it is read from."""
        rows = array.reshape(-1, array.shape[-1]) if array.ndim > 1 else array
        rows = rows + self.values(array, ()) if self.rng.random() < 0.7 else rows
        ahead, behind = self.rng.sample([slice(1, None), slice(None, -1)], 2)
        return rows.at[ahead].set(rows[behind]).reshape(array.shape)

    def all_changed(self, array: jax.Array) -> jax.Array:
        changes = [jnp.flip, lambda x: jnp.roll(x, self.number(3), 0), lambda x: x + (x == 1)]
        changes += [lambda x: x * 0.5] * (array.dtype == jnp.float32)
        return self.rng.choice(changes)(array)

    def choose(self, versions: list[Any], tame: bool) -> jax.Array:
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
        return self.rng.choice(ways[:3] if tame else ways)()

    def window(self, array: jax.Array) -> tuple[list[Any], tuple[int, ...]]:
        sizes = tuple(min(self.rng.choice([1, 1, 2, 3, size]), size) for size in array.shape)
        kind = self.rng.choice(self.index_types)
        return [jnp.asarray(self.index(size)).astype(kind) for size in array.shape], sizes

    def read(self, array: jax.Array, tame: bool) -> jax.Array:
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
            lambda: array[self.where(array, False)[0]],
            lambda: array.at[self.index(shape[0], 3)].get(mode="fill", fill_value=1),
            lambda: array,
        ]
        return rng.choice(ways[:4] if tame else ways)()

    def aside(self) -> jax.Array:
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


def _is_real(array: jax.Array) -> bool:
    return array.dtype not in (bool, jnp.complex64)
