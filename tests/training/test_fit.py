import dataclasses
import json
import logging
import struct

import jax
import numpy as np
import pytest
from flax import nnx
from tensorboardX.proto.event_pb2 import Event
from tensorboardX.record_writer import RecordWriter

from jaxeeg.errors import InputError
from jaxeeg.models.context import Context
from jaxeeg.models.layers.basic import Linear
from jaxeeg.models.networks.scalingnet import ScalingNet
from jaxeeg.training import Objective, TrainOptions, fit, fit_together, predict
from jaxeeg.training.monitoring.logs import MetricsLog
from tests.training import toy
from tests.training.toy import OBJECTIVE, OPTIONS, Examples, Net


def torch_training(start, source, options, optimizer):
    """Trains the toy network in plain PyTorch, on the batches that `source` was asked for."""
    torch = pytest.importorskip("torch")
    nn = torch.nn
    conv, bn, fc = nn.Conv2d(2, 6, 3, padding=1, bias=False), nn.BatchNorm2d(6), nn.Linear(6, 3)
    net = nn.Sequential(conv, bn, nn.ReLU(), nn.AdaptiveAvgPool2d(1), nn.Flatten(), fc)
    conv.weight.data = torch.tensor(start["conv.kernel"].transpose(3, 2, 0, 1))
    fc.weight.data, fc.bias.data = torch.tensor(start["fc.kernel"].T), torch.zeros(3)
    decay = options.l2 or options.weight_decay
    adam = getattr(torch.optim, optimizer)(
        net.parameters(), options.learning_rate, (0.9, options.beta2), weight_decay=decay
    )
    cosine = torch.optim.lr_scheduler.CosineAnnealingLR(adam, 3 * options.epochs)
    for epoch in range(options.epochs):
        order = np.random.default_rng([0, epoch]).permutation(len(source))
        for batch in np.split(order, [10, 20]):
            assert batch.tolist() in source.reads
            adam.zero_grad()
            for part in filter(
                len, (batch[k :: options.accumulate] for k in range(options.accumulate))
            ):
                out, y = net(torch.tensor(source.x[part])), torch.tensor(source.y[part])
                loss = nn.functional.cross_entropy(out[:, :2], y[:, 0].long(), reduction="sum")
                loss = loss + nn.functional.mse_loss(out[:, 2], y[:, 1], reduction="sum")
                (loss / 2 / len(batch)).backward()
            adam.step()
            cosine.step()
    return {f"bn.{k}": v for k, v in bn.state_dict().items() if v.ndim} | {
        "conv.kernel": conv.weight.data.permute(2, 3, 1, 0),
        "fc.kernel": fc.weight.data.T,
        "fc.bias": fc.bias.data,
    }


@pytest.mark.parametrize(
    ("optimizer", "changes"),
    [("Adam", {}), ("AdamW", {"l2": 0.0, "weight_decay": 0.3, "beta2": 0.9, "accumulate": 3})],
)
def test_training_matches_pytorch(tmp_path, optimizer, changes):
    model, source = Net(rate=0.0), Examples(toy.N_TRAIN)
    start, options = toy.weights(model), dataclasses.replace(OPTIONS, **changes)
    result = fit(model, source, None, OBJECTIVE, options, directory=tmp_path, seed=0)
    toy.assert_same(toy.weights(model), torch_training(start, source, options, optimizer), 2e-5)
    assert result.best_epoch == 3
    assert result.history[-1]["validation_loss"] is None


@pytest.mark.parametrize("select", ["loss", "score", "last"])
def test_the_chosen_epoch_stays_in_the_model(tmp_path, select):
    model, validation = Net(), Examples(13, seed=1)
    validation.y[:, 0] = 1 - validation.y[:, 0]  # So that learning soon makes validation worse.
    options = dataclasses.replace(OPTIONS, epochs=8, select=select)
    result = fit(model, Examples(21), validation, OBJECTIVE, options, directory=tmp_path, seed=0)

    losses, scores = np.array(toy.curves(result))[:, 3:].T
    best = {"loss": losses.argmin(), "score": scores.argmax(), "last": 7}[select]
    assert result.best_epoch == best + 1
    assert (best < 7) == (select != "last")
    outputs = np.asarray(jax.jit(lambda x: model(x))(validation.x))
    assert OBJECTIVE.losses(outputs, validation.y).mean() == pytest.approx(losses[best], rel=1e-5)
    assert result.history[-1]["train_loss"] < 0.8 * result.history[0]["train_loss"]


def test_other_folds_seeds_and_rates_compile_nothing(tmp_path, unbroken, caplog):
    def compiled(**changes):
        model = Net(seed=5)
        options = dataclasses.replace(OPTIONS, **changes)
        directory = tmp_path / str(len(changes))
        caplog.clear()
        with jax.log_compiles(), caplog.at_level(logging.WARNING):
            fit(model, Examples(34), Examples(7), OBJECTIVE, options, directory=directory, seed=5)
            predict(model, Examples(25), options.batch_size)
        return [line for line in caplog.messages if line.startswith("Compiling")]

    assert compiled(epochs=2, learning_rate=0.1, schedule="constant") == []
    assert len(compiled(beta2=0.95)) == 1


def test_each_epoch_reads_every_example_once_in_a_new_order(tmp_path):
    source = Examples(toy.N_TRAIN)
    toy.train(tmp_path, source=source)
    assert np.bincount(np.concatenate(source.reads)).tolist() == [3] * toy.N_TRAIN
    assert len({tuple(read) for read in source.reads if len(read) == 10}) == 6


def test_predict_returns_every_example_once_and_needs_no_targets():
    class Unlabelled(Examples):
        def read(self, indices):
            return {"x": self.x[indices]}

    model = Net()
    expected = jax.jit(lambda x: model(x))(Unlabelled(31).x)
    for n in (1, 10, 31):
        source = Unlabelled(31)
        source.x = source.x[:n]
        np.testing.assert_allclose(predict(model, source, 10), expected[:n], atol=1e-5)


def test_padding_in_time_does_not_reach_the_weights(tmp_path):
    class Signals(Examples):
        def read(self, indices):
            lengths = 10 + indices
            x = self.x[indices].reshape(-1, 2, 16)
            x = np.where(np.arange(16) < lengths[:, None, None], x, self.filler)
            return {"x": x, "y": self.y[indices], "lengths": lengths}

    def trained(filler):
        source = Signals(5)
        source.filler = filler
        model = ScalingNet(n_chans=2, n_outputs=3, kernel_length=3, filters=(2,), rngs=nnx.Rngs(0))
        options = TrainOptions(epochs=1, batch_size=4)
        fit(model, source, None, OBJECTIVE, options, directory=tmp_path / str(filler), seed=0)
        return toy.weights(model) | {"outputs": predict(model, source, 4)}

    toy.assert_same(trained(0.0), trained(9.0), 1e-6)


def test_dropout_differs_between_examples_steps_and_seeds(tmp_path):
    seen = []

    class Spy(nnx.Module):
        def __init__(self):
            self.fc = Linear(32, 3, rngs=nnx.Rngs(0))

        def __call__(self, x, context: Context):
            jax.debug.callback(seen.append, jax.random.key_data(context.keys))
            return self.fc(x.reshape(len(x), -1))

    for seed in (0, 1):
        directory = tmp_path / str(seed)
        fit(Spy(), Examples(20), None, OBJECTIVE, OPTIONS, directory=directory, seed=seed)
    jax.effects_barrier()
    assert len(np.unique(np.concatenate(seen), axis=0)) == 2 * 3 * 20


def test_together_equals_one_at_a_time(tmp_path):
    sizes, models = (21, 34, 8), [Net(seed) for seed in range(3)]
    results = fit_together(
        models,
        [Examples(size) for size in sizes],
        [Examples(13, seed=1)] * 3,
        OBJECTIVE,
        OPTIONS,
        directories=[tmp_path / f"together{seed}" for seed in range(3)],
        seeds=range(3),
    )
    for seed, size in enumerate(sizes):
        weights, result = toy.train(tmp_path / str(seed), seed=seed, source=Examples(size))
        toy.assert_same(toy.weights(models[seed]), weights, 2e-5)
        np.testing.assert_allclose(toy.curves(results[seed]), toy.curves(result), rtol=1e-4)


def test_together_refuses_unlike_models_and_shared_directories(tmp_path):
    def together(models, names):
        directories = [tmp_path / name for name in names]
        sources = [Examples(4)] * 2
        fit_together(
            models, sources, sources, OBJECTIVE, OPTIONS, directories=directories, seeds=[0, 1]
        )

    with pytest.raises(InputError, match="same settings"):
        together([Net(), Net(rate=0.1)], "ab")
    with pytest.raises(InputError, match="a directory each"):
        together([Net(), Net()], "aa")
    with pytest.raises(InputError, match="Give each model"):
        together([Net()], "a")


def test_a_loss_that_is_not_finite_names_its_step(tmp_path):
    source = Examples(toy.N_TRAIN)
    source.x[np.random.default_rng([0, 0]).permutation(toy.N_TRAIN)[12]] = np.nan
    with pytest.raises(InputError, match=r"loss is nan at step 2 \(epoch 1.*learning_rate"):
        toy.train(tmp_path, source=source)
    assert not (tmp_path / "checkpoints").exists()
    with pytest.raises(InputError, match="validation loss is nan"):
        fit(Net(), Examples(10), source, OBJECTIVE, OPTIONS, directory=tmp_path, seed=0)


def test_bad_sources_are_refused(tmp_path):
    with pytest.raises(InputError, match="no training examples"):
        toy.train(tmp_path, source=Examples(0))
    source = Examples(10)
    source.y[3, 0] = 2
    with pytest.raises(InputError, match=r"holds 2\. Number its 2 classes from 0 to 1"):
        toy.train(tmp_path, source=source)
    with pytest.raises(InputError, match="n_outputs=2"):
        fit(Net(), Examples(4), None, Objective((0, 0)), OPTIONS, directory=tmp_path, seed=0)


def test_an_error_in_a_reading_thread_reaches_the_caller_unchanged(tmp_path):
    class Failing(Examples):
        def read(self, indices):
            raise InputError("The cache is gone.")

    with pytest.raises(InputError) as caught:
        toy.train(tmp_path, source=Failing(21))
    assert str(caught.value) == "The cache is gone."


def read_events(directory):
    (path,) = directory.glob("events.out.tfevents.*")
    data, records = path.read_bytes(), []
    while data:
        (size,) = struct.unpack("<Q", data[:8])
        records.append(data[12 : 12 + size])
        data = data[16 + size :]
    # tensorboardX must frame the same events into the same bytes, checksums included.
    writer = RecordWriter(str(directory / "expected"))
    for record in records:
        writer.write(record)
    writer.close()
    assert (directory / "expected").read_bytes() == path.read_bytes()
    events = [Event.FromString(record) for record in records]
    assert events[0].file_version == "brain.Event:2"
    assert events[1].session_log.status == events[1].session_log.START
    return events


def test_logs_hold_each_epoch_once_after_a_resume(tmp_path, unbroken):
    history = unbroken[1].history
    MetricsLog(tmp_path, history[:1]).append(history[1])
    with (tmp_path / "metrics.jsonl").open("a") as stream:
        stream.write('{"cut short by a ki')
    log = MetricsLog(tmp_path, history[:1])
    for record in history[1:]:
        log.append(record)

    lines = (tmp_path / "metrics.jsonl").read_text().splitlines()
    assert [json.loads(line) for line in lines] == [{"format_version": 1} | r for r in history]
    losses = [
        (event.step, value.simple_value)
        for event in read_events(tmp_path)
        for value in event.summary.value
        if value.tag == "train_loss"
    ]
    assert losses == [(row["epoch"], np.float32(row["train_loss"])) for row in history]
    assert all(0 < row["input_wait_seconds"] < 3 * row["step_seconds"] for row in history)


def test_the_profiler_writes_a_trace_and_changes_nothing(tmp_path, unbroken):
    weights, _ = toy.train(tmp_path, profile=True)
    assert list(tmp_path.glob("plugins/profile/*/*.xplane.pb"))
    toy.assert_same(weights, unbroken[0])
