import logging

from benchmarks import latency


def test_the_benchmark_follows_32_channels_and_agrees_with_offline_prediction(monkeypatch, caplog):
    """Only what it measures is checked here; its times need an idle machine."""
    caplog.set_level(logging.ERROR, "jaxeeg")  # restores the level that the benchmark sets
    monkeypatch.setattr(latency, "isolated", lambda function, *arguments: function(*arguments))
    monkeypatch.setattr(latency, "_CASES", latency._CASES[:1])
    (row,) = latency.latency(tiny=True)
    assert row["work"].startswith("DWT + SVM, 32 channels")
    assert row["correct"]
    assert row["windows"] == 9
