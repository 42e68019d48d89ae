import numpy as np

from jaxeeg.training.batches import Batches
from jaxeeg.training.devices.sharding import map_sharded
from tests.training.toy import Examples


def test_map_sharded_returns_every_row_from_a_few_shapes():
    traced = []

    def double(x):
        traced.append(len(x))
        return {"twice": 2 * x}

    mapped, x = map_sharded(double), np.arange(48, dtype=np.float32).reshape(16, 3)
    for n in range(16, 6, -1):
        np.testing.assert_array_equal(mapped(x[:n])["twice"], 2 * x[:n])
    assert traced == [16, 12, 8]
    assert mapped(x[:0])["twice"].shape == (0, 3)


def test_batches_hold_each_example_once_and_restart_at_any_step():
    rng = np.random.default_rng(0)
    for n, batch_size, multiple in rng.integers(1, [60, 12, 9], size=(30, 3)).tolist():
        source = Examples(n)
        batches = Batches(source, batch_size, multiple, seed=3)
        stop = 2 * batches.per_epoch
        whole = list(batches.read(0, stop))
        assert {len(batch.x) for batch in whole} == {-(-batch_size // multiple) * multiple}
        for step, batch in enumerate(whole):
            assert batch.mask.sum() == batches.size(step)
            np.testing.assert_array_equal(batch.x[batch.mask], source.x[batch.index[batch.mask]])
        second_epoch = np.concatenate([b.index[b.mask] for b in whole[batches.per_epoch :]])
        assert sorted(second_epoch) == list(range(n))

        start = int(rng.integers(stop))
        again = Batches(source, batch_size, multiple, seed=3).read(start, stop)
        assert [b.index.tolist() for b in again] == [b.index.tolist() for b in whole[start:]]
