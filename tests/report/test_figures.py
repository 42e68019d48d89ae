import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from jaxeeg import report
from jaxeeg.data.recordings.recording import open_recording
from jaxeeg.errors import InputError
from jaxeeg.report.scalp_figures import class_p_values
from jaxeeg.report.score_figures import plot_learning_curves
from jaxeeg.report.style import inline_svg, literal
from tests.report.runs import CHANNELS

RNG = np.random.default_rng(0)


def test_a_tone_is_drawn_at_its_frequency_in_hertz():
    tone = np.sin(2 * np.pi * 10 * np.arange(512) / 128)
    axes = report.plot_scalogram(tone, 128.0).axes[0]
    mesh = axes.collections[0]
    row, edges = mesh.get_array().mean(axis=1).argmax(), mesh.get_coordinates()[:, 0, 1]
    assert edges[row + 1] < 10 < edges[row]
    assert axes.get_xlim() == (0, 4)
    cone = axes.lines[0].get_ydata()
    assert cone[0] > 10 > cone[len(cone) // 2]


def test_class_scalograms_share_one_colour_scale():
    means = RNG.random((3, 4, 5)) * [[[1]], [[2]], [[np.nan]]]
    figure = report.plot_class_scalograms(means, [32, 16, 8, 4], 2.0, ["a", "b", "unseen"])
    assert figure.axes[0].collections[0].get_clim() == figure.axes[1].collections[0].get_clim()
    with pytest.raises(InputError, match=r"give \(2 classes, 4 rows, columns\)"):
        report.plot_class_scalograms(means, [32, 16, 8, 4], 2.0, ["a", "b"])


def test_p_values_are_those_of_the_t_test_and_of_benjamini_and_hochberg():
    values, classes = RNG.normal(size=(12, 6, 2)), np.arange(12) % 2
    expected = stats.ttest_ind(values[classes == 0], values[classes == 1]).pvalue
    np.testing.assert_allclose(class_p_values(values, classes, corrected=False), expected)
    corrected = multipletests(expected.ravel(), method="fdr_bh")[1]
    np.testing.assert_allclose(class_p_values(values, classes, corrected=True).ravel(), corrected)
    assert (class_p_values(0 * values, classes, corrected=False) == 1).all()


def test_a_left_frontal_effect_is_drawn_at_the_left_front():
    classes = np.arange(12) % 2
    values = np.repeat(RNG.normal(size=(6, 7, 1)), 2, axis=0)
    values[:, 1, 0] += 9 * classes
    figure = report.plot_significance_maps(values, classes, ["EXG1", *CHANNELS], corrected=True)
    image = figure.axes[0].images[0].get_array()
    row, column = np.unravel_index(np.nanargmax(image), image.shape)
    assert column < len(image) / 2 < row


def test_correlation_maps_need_electrodes_and_get_a_panel_for_each_reference_and_band():
    correlation = np.tile(np.eye(6), (2, 1, 1))
    figure = report.plot_channel_correlation(correlation, CHANNELS, ["a", "b"], references=["C3"])
    assert [axes.get_title() for axes in figure.axes if axes.images] == ["a", "b"]
    with pytest.raises(InputError, match="electrode names"):
        report.plot_channel_correlation(correlation, list("uvwxyz"), ["a", "b"])


def test_a_timeline_has_a_curve_for_each_class_and_thins_long_recordings():
    times = pd.DataFrame({"start": np.arange(8000.0), "stop": np.arange(8000.0) + 2})
    mood = times.assign(target="mood", y_pred="_a", **{"score__a": 0.7, "score_$b$": 0.3})
    figure = report.plot_timeline(pd.concat([mood, times.assign(target="arousal", y_pred=0.4)]))
    assert [len(axes.lines) for axes in figure.axes] == [2, 1]
    np.testing.assert_allclose(figure.axes[1].lines[0].get_xydata()[:2], [[1.5, 0.4], [3.5, 0.4]])
    svg = inline_svg(figure, "f")
    assert ">_a</text>" in svg
    assert ">$b$</text>" in svg


def test_learning_curves_mark_the_epoch_kept_and_do_without_validation():
    history = [{"epoch": k, "train_loss": 1 / k, "validation_loss": k % 2} for k in (1, 2, 3)]
    lines = plot_learning_curves([{"history": history, "best_epoch": 2}]).axes[0].lines
    assert lines[-1].get_xydata().tolist() == [[2, 0]]
    alone = [epoch | {"validation_loss": None} for epoch in history]
    assert len(plot_learning_curves([{"history": alone, "best_epoch": 3}]).axes[0].lines) == 1


@pytest.mark.parametrize(
    ("n_times", "scale", "text"),
    [(1024, 20, "KPSS"), (256, 20, "Too few samples"), (256, 0, "flat or missing")],
)
def test_inspection_copes_with_gaps_dead_channels_and_short_recordings(n_times, scale, text):
    eeg = scale * RNG.normal(size=(6, n_times))
    eeg[0], eeg[1], eeg[:, -512:-500] = np.nan, 0, np.nan
    figure = report.plot_inspection(open_recording(eeg, sfreq=128.0, ch_names=CHANNELS))
    assert text in inline_svg(figure, "f")


def test_long_names_keep_both_ends_and_other_file_types_are_refused(tmp_path):
    assert literal("subject-number\n0042", 9) == "subj…0042"
    with pytest.raises(InputError, match="pdf, svg, png"):
        report.save_figure(report.plot_scores(["a"], [0.5], metric="F1"), tmp_path / "figure.doc")
