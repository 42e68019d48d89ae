"""EEGNet, the two ConvNets, TSception, Conformer and DGCNN. These tests need no oracle."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from jaxeeg import models
from jaxeeg.data.recordings.montages import MONTAGES, electrode_positions, symmetric_pairs
from jaxeeg.errors import InputError
from jaxeeg.models import Context, load_state_dict, to_state_dict
from tests.models import originals
from tests.models.quick import quick_jit

SMALL = {
    "EEGNet": {"temporal_filters": 2},
    "ShallowConvNet": {"temporal_filters": 3, "spatial_filters": 4},
    "DeepConvNet": {"filters": (3, 4)},
    "TSception": {"temporal_filters": 2, "spatial_filters": 3},
    "Conformer": {"width": 4, "heads": 2, "depth": 1},
    "DGCNN": {"filters": 3, "hidden": 8},
}
RAW = [name for name in SMALL if name != "DGCNN"]
each_network = pytest.mark.parametrize("name", SMALL)


def build(name, seed=0, **options):
    sizes = {"n_chans": 5, "n_times": 203, "n_outputs": 2, "sfreq": 200.0}
    return getattr(models, name)(**sizes | options, rngs=nnx.Rngs(seed))


def train(graph, params, stats, x, context):
    """Returns the gradients of the real examples' outputs, those outputs and the new statistics."""

    def loss(params):
        net = nnx.merge(graph, params, stats, copy=True)
        y = jnp.where(context.mask[:, None], net(x, context), 0)
        return jnp.sin(y).sum(), (y, nnx.state(net, nnx.BatchStat))

    grads, (y, new_stats) = jax.grad(loss, has_aux=True)(params)
    return grads, y, new_stats


def training(mask):
    return Context(True, np.array(mask, bool), keys=jax.random.split(jax.random.key(0), len(mask)))


def flat(tree):
    return np.concatenate([np.zeros(0), *map(np.ravel, jax.tree.leaves(tree))])


@pytest.mark.parametrize("name", originals.PUBLISHED)
def test_results_are_those_stored_from_the_oracle(name):
    case, (expected, n_parameters) = originals.PUBLISHED[name], originals.stored(name)
    net = case.build()
    load_state_dict(net, originals.seeded_weights(to_state_dict(net)))
    originals.assert_equal_results(originals.summary(originals.our_results(case, net)), expected)
    assert flat(nnx.state(net, nnx.Param)).size == n_parameters


@each_network
def test_awkward_signals_with_padding_over_two_devices(name):
    """Odd sizes, DC offsets, a flat channel and one output. Padding that holds NaN does nothing."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal((6, 5, 203), np.float32) + np.float32([[0], [30], [-50], [0], [20]])
    x[:, 3] = 0
    parts = nnx.split(build(name, n_outputs=1, **SMALL[name]), nnx.Param, ...)
    real, context = np.array([0, 1, 3]), training([1, 1, 0, 1, 0, 0])
    alone = jax.tree.map(lambda rows: rows[real], context)
    expected = quick_jit(train)(*parts, x[real], alone)

    def on_device(x, mask, keys):
        return train(*parts, x, Context(True, mask, keys=keys, axis_name="devices"))

    x[~context.mask] = np.nan
    shares = (rows.reshape(2, 3, *rows.shape[1:]) for rows in (x, context.mask, context.keys))
    grads, y, stats = quick_jit(jax.vmap(on_device, axis_name="devices"))(*shares)
    found = (
        jax.tree.map(lambda leaf: leaf.sum(0), grads),
        y.reshape(6, 1)[real],
        jax.tree.map(lambda leaf: leaf[1], stats),
    )
    for ours, wanted in zip(map(flat, found), map(flat, expected), strict=True):
        assert np.isfinite(wanted).all()
        np.testing.assert_allclose(ours, wanted, atol=1e-3 * np.abs(wanted).max(initial=0))


@each_network
def test_bfloat16_is_close_and_lowers_for_accelerators(name):
    exact, rough = (build(name, dtype=dtype, **SMALL[name]) for dtype in ("float32", "bfloat16"))
    x, context = (
        np.random.default_rng(0).standard_normal((4, 5, 203), np.float32),
        training([1] * 4),
    )
    expected, found = quick_jit(lambda *nets: [net(x) for net in nets])(exact, rough)
    assert found.dtype == np.float32 and (found != expected).any()
    np.testing.assert_allclose(found, expected, atol=0.05 * np.abs(expected).max())

    for net in (exact, rough):
        graph, *state = nnx.split(net, nnx.Param, ...)
        step = jax.jit(
            lambda state, x, graph=graph: jax.tree.leaves(train(graph, *state, x, context))
        )
        exported = jax.export.export(step, platforms=("cuda", "tpu"))(state, x)
        assert {result.dtype for result in exported.out_avals} == {np.dtype(np.float32)}
        # The loop over channels is for CPUs only.
        assert "stablehlo.while" not in exported.mlir_module()


@pytest.mark.parametrize("name", RAW)
def test_the_least_window_that_an_error_names_is_the_least_that_works(name):
    for sfreq in (100.0, 250.0, 500.0):
        with pytest.raises(InputError, match=rf"s at {sfreq:g} Hz\), not 5.*window.seconds") as e:
            build(name, n_times=5, sfreq=sfreq)
        least = int(re.search(r"at least (\d+) samples", str(e.value))[1])
        with pytest.raises(InputError, match=f"at least {least} samples"):
            build(name, n_times=least - 1, sfreq=sfreq)
        assert least <= 2 * sfreq
    net = build(name, n_times=least, sfreq=sfreq)
    assert nnx.eval_shape(lambda net: net(np.zeros((3, 5, least))), net).shape == (3, 2)
    with pytest.raises(InputError, match=rf"takes \(batch, 5 channels, {least}\)"):
        net(np.zeros((3, 5, least + 1)))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("TSception", {"n_chans": 1}, "at least 2 channels"),
        ("DGCNN", {"n_chans": 1}, "at least 2 channels"),
        ("TSception", {"ch_names": ["F3", "F4"]}, "2 names, but n_chans is 5"),
        ("EEGNet", {"padding": "same"}, "padding cannot be 'same'"),
        ("EEGNet", {"head_norm": 0}, "head_norm must be a number above zero"),
        ("ShallowConvNet", {"sfreq": 0}, "sfreq must be a number above zero"),
        ("ShallowConvNet", {"dropout": 1}, "dropout must be at least 0 and below 1"),
        ("DeepConvNet", {"filters": 25}, "one number a block"),
        ("Conformer", {"heads": 7}, r"heads \(7\) must divide width \(40\)"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(InputError, match=message):
        build(name, **options)


@each_network
def test_skip_head_loads_all_but_the_last_layer(name):
    arrays = originals.seeded_weights(to_state_dict(build(name, n_outputs=3, **SMALL[name])))
    net = build(name, **SMALL[name])
    head = {k: v for k, v in to_state_dict(net).items() if v.shape != arrays[k].shape}
    load_state_dict(net, arrays, skip_head=True)
    assert len(head) == 2
    np.testing.assert_equal(to_state_dict(net), arrays | head)


def test_eegnet_shrinks_only_the_weights_that_are_past_their_limit():
    net = build("EEGNet")
    directions = (
        net.spatial.weight[...] / np.linalg.norm(net.spatial.matrix, axis=1)[:, None, None, None]
    )
    norms = np.linspace(0, 3, 16, dtype=np.float32)[:, None, None, None]
    net.spatial.weight[...] = directions * norms
    net.head.weight[...] *= 10
    net.constrain()
    np.testing.assert_allclose(net.spatial.weight[...], directions * norms.clip(max=1), atol=1e-6)
    np.testing.assert_allclose(np.linalg.norm(net.head.matrix, axis=1), 0.25, rtol=1e-5)


def channels_read(names):
    net = build("TSception", n_chans=len(names), ch_names=names)
    return [names[index] for index in net.channels]


@pytest.mark.parametrize("montage", [*MONTAGES, "10-05"])
def test_tsception_pairs_the_electrodes_of_any_montage(montage):
    names = np.random.default_rng(0).permutation(list(MONTAGES.get(montage, electrode_positions())))
    left, right = np.transpose(symmetric_pairs(names.tolist()))
    assert channels_read(names.tolist()) == [*names[left], *names[right]]


def test_tsception_reads_decorated_names_and_falls_back_on_their_order(caplog):
    names = ["EEG FP2-REF", "Cz..", "T3", "EEG FP1-REF", "T4", "F8-T8", "F7-T7", "O1-A1", "O2-A1"]
    assert channels_read(names) == [names[i] for i in (2, 3, 6, 7, 4, 0, 5, 8)]
    assert not caplog.records
    assert channels_read(["ch1", "ch2", "ch3", "ch4", "ch5"]) == ["ch1", "ch2", "ch3", "ch4"]
    assert "no left-right pair" in caplog.text


def test_dgcnn_leaves_out_a_channel_that_has_lost_its_edges():
    net = build("DGCNN", n_chans=3, n_times=5)
    net.adjacency[...] = jnp.array([[-1.0, -1, -1], [1, 2, 1], [0, 1, 0]])
    expected = [[1, 0, 0], [0, 0.5, -0.5], [0, -0.5, 1]]
    np.testing.assert_allclose(net.laplacian(), expected, atol=1e-4)
    assert np.isfinite(flat(nnx.jit(nnx.grad(lambda net: net.laplacian().sum()))(net))).all()
