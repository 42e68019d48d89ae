import csv
import io
import resource

import numpy as np
import pandas as pd
import pytest
from safetensors.numpy import load_file

from jaxeeg._csv import read_csv, to_csv, write_csv
from jaxeeg._extras import import_extra
from jaxeeg._files import atomic_path, read_json, write_json, write_safetensors
from jaxeeg.errors import InputError


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(RuntimeError), atomic_path(path) as partial:
        partial.write_text("half")
        raise RuntimeError
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("a.txt", "old")]


def test_json_is_strict_and_versioned(tmp_path):
    path = tmp_path / "a.json"
    write_json(path, {"x": np.array([1.0, np.nan])}, version=2)
    assert read_json(path, version=2) == {"x": [1.0, None]}
    with pytest.raises(InputError, match="newer jaxeeg"):
        read_json(path, version=1)
    path.write_text("{")
    with pytest.raises(InputError, match="damaged"):
        read_json(path, version=2)


def test_any_text_survives_a_csv_file(tmp_path):
    rng = np.random.default_rng(0)
    alphabet = list("=+-@'\",;\t\r\n 01aé")
    cells = ["".join(rng.choice(alphabet, rng.integers(0, 6))) for _ in range(500)]
    table = pd.DataFrame({"=name": [*cells, "01", "NA"], "other": "x"})
    write_csv(tmp_path / "a.csv", table)
    assert read_csv(tmp_path / "a.csv").to_dict("list") == table.to_dict("list")


def test_text_does_not_start_a_formula_but_numbers_stay_numbers():
    text = to_csv(pd.DataFrame({"a": ["=1+1", "@x", "-2+3", "-1"], "b": -0.5}))
    rows = list(csv.reader(io.StringIO(text)))[1:]
    assert rows == [[cell, "-0.5"] for cell in ("'=1+1", "'@x", "'-2+3", "-1")]


def test_a_missing_extra_is_one_line():
    with pytest.raises(InputError, match=r"^absent_module is not installed: .*\[lsl\][^\n]*$"):
        import_extra("absent_module", "lsl")


def test_safetensors_are_as_readable_as_any_file(tmp_path):
    write_safetensors(tmp_path / "model", {"w": np.eye(3)[:, ::2].T}, {})
    (tmp_path / "other").touch()
    assert (tmp_path / "model").stat().st_mode == (tmp_path / "other").stat().st_mode
    assert load_file(tmp_path / "model")["w"].tolist() == [[1, 0, 0], [0, 0, 1]]


def test_no_room_for_safetensors_is_an_os_error_that_keeps_the_old_file(tmp_path):
    write_safetensors(tmp_path / "model", {"w": np.ones(2)}, {})
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, limits[1]))
    try:
        with pytest.raises(OSError, match="File too large"):
            write_safetensors(tmp_path / "model", {"w": np.ones(300_000)}, {})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
    assert load_file(tmp_path / "model")["w"].tolist() == [1, 1]
