"""Every way of feeding the step must train the same network."""

import dataclasses
import signal
import threading
import types

import jax
import numpy as np
import pytest

from jaxeeg.errors import InputError
from jaxeeg.training import Interrupted, TrainOptions, checkpoints, feeding, fit_together, observing
from jaxeeg.training.engines.jax_engine import JaxEngine
from tests.training import toy

TOLERANCE = 2e-5


@pytest.fixture(scope="module")
def resident(tmp_path_factory):
    return toy.train(tmp_path_factory.mktemp("resident"), data="device")


def test_prefetching_changes_no_bit_and_resident_data_only_rounding(unbroken, resident, tmp_path):
    toy.assert_same(toy.train(tmp_path, data="prefetch")[0], unbroken[0])
    toy.assert_same(resident[0], unbroken[0], TOLERANCE)
    np.testing.assert_allclose(toy.curves(resident[1]), toy.curves(unbroken[1]), atol=TOLERANCE)


def test_a_prefetched_batch_is_on_the_device_two_steps_early(tmp_path, monkeypatch):
    order, place = [], jax.device_put

    class Watched(JaxEngine):
        def train_step(self, batch, *clocks):
            order.append(isinstance(batch.x, jax.Array) and "step")
            return super().train_step(batch, *clocks)

    def put(tree, *where):
        order.extend(["sent"] * hasattr(tree, "mask"))
        return place(tree, *where)

    monkeypatch.setattr(jax, "device_put", put)
    toy.train(tmp_path, engine=Watched, data="prefetch")
    assert order[:6] == ["sent", "sent", "sent", "step", "sent", "step"]


def test_resident_steps_transfer_nothing_and_share_calls(tmp_path, resident, monkeypatch):
    counts, guarded = [], jax.transfer_guard("disallow_explicit")

    class Guarded(JaxEngine):
        def train_stretch(self, *arguments):
            counts.append(int(arguments[-1]))
            with jax.transfer_guard("disallow_explicit"):
                return super().train_stretch(*arguments)

        def train_step(self, *arguments):
            with guarded:
                return super().train_step(*arguments)

    monkeypatch.setattr(feeding, "_CALL_SECONDS", 1e6)
    source = toy.Examples(toy.N_TRAIN)
    toy.assert_same(
        toy.train(tmp_path / "a", source=source, engine=Guarded, data="device")[0], resident[0]
    )
    assert counts == [1, 2, 3, 3]
    assert sum(map(len, source.reads)) == 1 + toy.N_TRAIN
    with pytest.raises(Exception, match="host-to-device"):  # The guard does see a transfer.
        toy.train(tmp_path / "b", engine=Guarded, data="host")


def test_resident_data_resume_exactly_in_mid_epoch(tmp_path, resident, monkeypatch):
    monkeypatch.setattr(feeding, "_CALL_SECONDS", 0)  # one step a call, where `resident` had more
    with pytest.raises(Interrupted):
        engine = toy.signalling(JaxEngine, "train_stretch", 4, signal.SIGTERM)
        toy.train(tmp_path, engine=engine, data="device")
    monkeypatch.undo()
    events = []
    with observing(events.append):
        weights, result = toy.train(tmp_path, data="device")
    assert events[0].step == 5
    toy.assert_same(weights, resident[0])
    assert toy.curves(result) == toy.curves(resident[1])


def test_a_training_longer_than_a_stretch_equals_that_from_the_host(tmp_path):
    options = {"epochs": 1, "learning_rate": 1e-4, "class_weights": "balanced"}
    results = [
        toy.train(tmp_path / data, source=toy.Examples(2605), data=data, **options)
        for data in ("host", "device")
    ]
    assert results[1][1].history[0]["step"] > feeding.STRETCH_STEPS
    toy.assert_same(results[1][0], results[0][0], TOLERANCE)


@pytest.mark.parametrize("data", ["device", "prefetch"])
def test_models_trained_together_equal_single_ones(tmp_path, data):
    models, sizes = [toy.Net(seed) for seed in range(2)], (21, 34)
    fit_together(
        models,
        [toy.Examples(size) for size in sizes],
        [toy.Examples(13, seed=1)] * 2,
        toy.OBJECTIVE,
        dataclasses.replace(toy.OPTIONS, data=data),
        directories=[tmp_path / "a", tmp_path / "b"],
        seeds=range(2),
    )
    for seed, size in enumerate(sizes):
        alone, _ = toy.train(tmp_path / str(seed), seed=seed, source=toy.Examples(size))
        toy.assert_same(toy.weights(models[seed]), alone, TOLERANCE)


@pytest.mark.parametrize(
    ("platform", "n_bytes", "changes", "expected"),
    [
        ("tpu", 1.3e9, {}, "device"),
        ("tpu", 8.2e9, {}, "prefetch"),
        ("gpu", None, {}, "prefetch"),
        ("gpu", 1e6, {"parallel": "pmap"}, "host"),
        ("cpu", 1e6, {}, "host"),
    ],
)
def test_the_default_suits_the_device_and_its_memory(platform, n_bytes, changes, expected):
    device = types.SimpleNamespace(platform=platform, memory_stats=lambda: {"bytes_limit": 16e9})
    assert feeding.choose_feeding(TrainOptions(**changes), device, n_bytes) == expected


def test_pmap_cannot_keep_data_on_the_devices(tmp_path):
    with pytest.raises(InputError, match=r"train\.parallel=jit"):
        toy.train(tmp_path, data="device", parallel="pmap")


def test_steps_go_on_while_a_checkpoint_is_written(tmp_path, unbroken, monkeypatch):
    save, stepped, overlaps = checkpoints.Checkpoints.save, threading.Event(), []

    def slow(self, checkpoint):
        if checkpoint.notes["step"] == 2:
            overlaps.append(stepped.wait(60))
        save(self, checkpoint)

    monkeypatch.setattr(checkpoints.Checkpoints, "save", slow)
    with observing(lambda event: event.step == 3 and stepped.set()):
        weights, _ = toy.train(tmp_path, checkpoint_seconds=0.0)
    assert overlaps == [True]
    toy.assert_same(weights, unbroken[0])


def test_a_callback_hears_every_step_and_epoch(tmp_path):
    events = []
    with observing(events.append):
        _, result = toy.train(tmp_path)
    steps, epochs = ([e for e in events if e.kind == kind] for kind in ("step", "epoch"))
    assert [(e.step, e.epoch) for e in steps] == [(k + 1, k // 3 + 1) for k in range(9)]
    assert [e.metrics for e in epochs] == result.history
    losses = [e.metrics["loss"] for e in steps[:3]]
    assert np.average(losses, weights=(10, 10, 1)) == pytest.approx(result.history[0]["train_loss"])
    assert {e.folder for e in events} == {str(tmp_path)}
