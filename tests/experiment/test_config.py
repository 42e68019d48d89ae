import pytest

from jaxeeg.cli.program import _split_overrides, build_parser
from jaxeeg.errors import InputError
from jaxeeg.experiment import default_config, load_config
from jaxeeg.experiment.fields import to_settings, with_overrides
from jaxeeg.experiment.flat_fields import part_options
from jaxeeg.experiment.studies.grids import load_sweep


@pytest.mark.parametrize(
    ("field", "text", "value"),
    [
        ("train.epochs", "3", 3),
        ("train.learning_rate", "1e-4", 1e-4),
        ("window.seconds", "2", 2.0),
        ("features.exact", "true", True),
        ("data.source", "2024", "2024"),
        ("data.channels", "Fp1, F3", ("Fp1", "F3")),
        ("data.channels", "('Fp1',)", ("Fp1",)),
        ("features.size", "[32,64]", (32, 64)),
        ("svm.C", "200", (200.0,)),
        ("task.threshold", "4.5", 4.5),
        ("task.threshold", "None", None),
        ("task.target", ["valence", "arousal"], "valence,arousal"),
    ],
)
def test_overrides_take_the_type_of_their_field(field, text, value):
    result = with_overrides(default_config(), {field: text})[field]
    assert result == value and type(result) is type(value)


@pytest.mark.parametrize(
    ("field", "text", "message"),
    [
        ("train.epoch", "3", "Did you mean 'train.epochs'"),
        ("trian.epochs", "3", "Did you mean 'train.epochs'"),
        ("train", "3", "no field 'train'"),
        ("train.epochs", "2.5", "whole number"),
        ("train.epochs", "0", "1 or more"),
        ("train.learning_rate", "1e999", "a number"),
        ("features.exact", "maybe", "true or false"),
        ("features.size", "32", "rows and columns"),
        ("split.protocol", "kfold", "Choose from"),
        ("data.options", "3", "data.options.NAME"),
    ],
)
def test_mistakes_name_the_field(field, text, message):
    with pytest.raises(InputError, match=message):
        with_overrides(default_config(), {field: text})


def test_the_default_config_is_locked_but_its_data_options_are_open():
    config = default_config()
    with pytest.raises(AttributeError):
        config.train.epoch = 3
    config.data.options["n_subjects"] = 3
    assert to_settings(config).data.options == {"n_subjects": 3}


def test_another_data_set_drops_the_options_of_the_first():
    config = load_config("demo", {"data.options.subjects": "01", "data.name": "deap"})
    assert config.data.options == {"subjects": "01"}


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({}, ("wcnn_svm", 0.5, 50, False, 200)),
        ({"preset": "deap"}, ("deap", 4, 0, True, 200)),
        ({"preset": ""}, ("", 0, 0, False, 200)),
        ({"notch": "60"}, ("wcnn_svm", 0.5, 60, False, 200)),
        ({"notch": "0"}, ("", 0.5, 0, False, 200)),
        ({"regress_eog": "false", "preset": "deap", "causal": True}, ("", 4, 0, False, 200)),
    ],
)
def test_overrides_replace_a_preset_or_turn_its_steps_off(overrides, expected):
    config = {"preprocess": {"preset": "wcnn_svm", "resample": 200}}
    changed = with_overrides(config, {f"preprocess.{k}": v for k, v in overrides.items()})
    chain = to_settings(changed).preprocess
    assert (
        chain.preset,
        chain.highpass,
        chain.notch,
        chain.regress_eog,
        chain.resample,
    ) == expected


def test_variants_combine_and_do_not_change_each_other():
    assert load_config("scalingnet_amigos:smoke").data.options["jitter"] > 0
    config = load_config("scalingnet:strict,smoke")
    assert (config.split.protocol, config.data.name) == ("subject_kfold", "synthetic")
    assert "jitter" not in config.data.options


def test_a_users_own_file_may_be_a_plain_config_dict(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "from ml_collections import ConfigDict\n"
        "def get_config(variant):\n"
        "    return ConfigDict({'train': {'epochs': int(variant or 1)}})\n"
    )
    assert [load_config(spec).train.epochs for spec in (file, f"{file}:7")] == [1, 7]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("scalingnot", "Did you mean 'scalingnet'"),
        ("scalingnet:smok", "Did you mean 'smoke'"),
        ("demo:smoke", "no variants"),
        ("sweeps/resnet_depths", "jaxeeg sweep"),
    ],
)
def test_unknown_configs(spec, message):
    with pytest.raises(InputError, match=message):
        load_config(spec)


TIED = """
from jaxeeg.experiment import default_config, with_variant
def get_config(variant=""):
    config = default_config()
    config.window.seconds = 4.0
    config.window.hop = config.window.get_ref("seconds") / 2
    config.model.options.width = config.train.get_ref("batch_size") * 2
    return with_variant(config, variant, {"long": {"window.seconds": 8}})
"""


def test_overrides_leave_references_in_force(tmp_path):
    (file := tmp_path / "tied.py").write_text(TIED)
    assert load_config(file, {"window.seconds": "1"}).window.hop == 0.5
    assert load_config(f"{file}:long").window.hop == 4
    assert load_config(file, {"window.seconds": "1", "window.hop": "3"}).window.hop == 3
    assert to_settings(load_config(file, {"train.batch_size": "5"})).model.options == {"width": 10}
    base = load_config(file)
    assert with_overrides(base, {"window.seconds": 6}).window.hop == 3 and base.window.hop == 2
    _, points = load_sweep(file, {}, {"window.seconds": ["1", "3"]})
    assert [config.window.hop for config in points] == [0.5, 1.5]


def test_a_bare_flag_sets_a_boolean(capsys):
    words = [
        "--config.train.refit",
        "--noconfig.features.exact",
        "--config.seed",
        "3",
        "--config.model.remat",
    ]
    config = load_config("demo", _split_overrides(words, build_parser(()))[1])
    assert (config.train.refit, config.features.exact, config.seed, config.model.remat) == (
        True,
        False,
        3,
        True,
    )
    with pytest.raises(SystemExit):
        _split_overrides(["--config.data.source"], build_parser(()))
    assert "needs a value" in capsys.readouterr().err


def test_options_belong_to_their_part_and_outrank_flat_fields():
    config = load_config("demo", {"model.options.depth": "10", "features.options.size": "[8, 4]"})
    assert part_options(to_settings(config), "model") == {
        "depth": 10,
        "width": 16,
        "head": "linear",
    }
    assert part_options(to_settings(config), "features")["size"] == (8, 4)
    assert with_overrides(config, {"model.name": "scalingnet"}).model.options == {}
    assert "depth: 10" in str(config) and "python/object" not in str(config)
    with pytest.raises(InputError, match="cannot record"):
        with_overrides(config, {"model.options.activation": abs})
