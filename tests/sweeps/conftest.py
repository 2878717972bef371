import pytest

from smdp_jax.sweeps import chunks


@pytest.fixture
def short_slices(monkeypatch):
    """So that even a short run pauses on its way."""
    monkeypatch.setattr(chunks, "_FIRST_SLICE_STEPS", 1_000)


@pytest.fixture
def starts(monkeypatch):
    """For each chunk that is trained, the rounds that each run had already done."""
    seen, train = [], chunks.ChunkRunner.train

    def spy(runner, key):
        seen.append(runner.state()["done"].tolist())
        return train(runner, key)

    monkeypatch.setattr(chunks.ChunkRunner, "train", spy)
    return seen
