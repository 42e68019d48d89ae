import html
import json
import os
import re
import shutil
import subprocess
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from jaxeeg import _csv
from jaxeeg.cli import main
from jaxeeg.experiment import run_sweep
from jaxeeg.experiment.scores.results import judge
from jaxeeg.report import export_report, write_report
from jaxeeg.report.latex import to_latex
from jaxeeg.report.page import Table
from tests.report.runs import CHANNELS, TINY, tiny_run, write_recordings

SUBJECTS = ["<script>alert(1)</script>", "=1+1", r"$\bad{$", "被験者 50%"]
CLASSES = ["<b>calm</b>", r"$\tense$"]
# A page in a frame gets the frame's width, which headless windows cannot always be given.
MEASURING_PAGE = """<body><script>
for (const width of [360, 1200]) {
  const frame = document.body.appendChild(document.createElement("iframe"));
  frame.style = `width: ${width}px; height: 700px; border: 0`;
  frame.onload = () => {
    const page = frame.contentDocument, box = element => element.getBoundingClientRect();
    document.body.append(JSON.stringify({
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
      verdict: box(page.querySelector(".headline")).bottom,
      figures: [...page.querySelectorAll("figure svg")].map(svg => box(svg).width),
      scripts: page.scripts.length,
    }) + "\\n");
  };
  frame.srcdoc = REPORT;
}
</script>"""


@pytest.fixture(scope="module")
def odd_names(tmp_path_factory):
    """A leaky classification whose subjects, classes and target all have awkward names."""
    folder = tmp_path_factory.mktemp("odd")
    rows = [
        {"file": f"{2 * s + c}.csv", "subject": subject, "../mood": name}
        for s, subject in enumerate(SUBJECTS)
        for c, name in enumerate(CLASSES)
    ]
    settings = {"task.target": "../mood", "split.protocol": "window_kfold"}
    run = tiny_run(folder / "run", write_recordings(folder, rows, len(rows)) | settings)
    return run, write_report(run.path).read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def regression(tmp_path_factory):
    settings = {"task.target": "valence,arousal", "task.kind": "regression"}
    return tiny_run(tmp_path_factory.mktemp("regression"), settings)


def test_the_verdict_comes_first_and_the_page_needs_nothing_else(regression):
    page = write_report(regression.path).read_text(encoding="utf-8")
    top = html.unescape(page[: page.index("<section>")])
    score = regression.results["targets"]["arousal"]["window"]["scores"]["rmse"]
    for part in (f"{score:.3f}", "95% interval", "subject_kfold", "synthetic", "without EEG"):
        assert part in top
    assert judge(regression.results, "arousal")[1] in top
    assert "plane of valence and arousal" in page
    assert all(
        link.startswith(("#", "data:")) for link in re.findall(r'(?:href|src)="(.*?)"', page)
    )
    ids = re.findall(r' id="(.*?)"', page)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([\w-]+)', page)) <= set(ids)


def test_names_stay_text_and_a_leak_is_announced(odd_names):
    _, page = odd_names
    assert "<script" not in page
    assert "<b>" not in page
    assert all(name in html.unescape(page) for name in SUBJECTS)
    assert f">{CLASSES[1]}</text>" in page
    assert page.index("LEAKS") < page.index("<section>")


def test_exports_keep_names_as_text_and_carry_the_leak(odd_names, tmp_path):
    paths = export_report(odd_names[0].path, tmp_path, figures="svg")
    assert sorted(paths) == sorted(tmp_path.iterdir())
    assert all("The split leaks." in path.read_text(encoding="utf-8") for path in paths)
    assert "'=1+1" in (tmp_path / "subjects-mood.csv").read_text(encoding="utf-8")
    assert set(_csv.read_csv(tmp_path / "subjects-mood.csv")["subject"]) == set(SUBJECTS)
    assert r"\$\textbackslash{}bad\{\$" in (tmp_path / "subjects-mood.tex").read_text("utf-8")
    assert CLASSES[0] in ElementTree.parse(tmp_path / "confusion-mood.svg").getroot().itertext()


def test_latex_rows_cannot_reach_into_the_line_before():
    table = to_latex(pd.DataFrame({"a_b": ["[1cm] 5% &\n#"], "n": ["1"]}), [False, True])
    assert r"\begin{tabular}{lr}" in table
    assert r"a\_b & n \\" in table
    assert r"{[}1cm] 5\% \& \# & 1 \\" in table


def test_the_papers_figures_appear_where_the_run_left_their_arrays(odd_names, tmp_path):
    path, rng = shutil.copytree(odd_names[0].path, tmp_path / "run"), np.random.default_rng(0)
    arrays = dict(np.load(path / "analysis.npz")) | {
        "kernels": rng.normal(size=(6, 3)),
        "scaling_maps": rng.random((2, 128)),
        "level_means": rng.random((8, 6, 2)),
        "level_classes": np.arange(8) % 2,
    }
    np.savez(path / "analysis.npz", **arrays)
    rows = _csv.read_csv(path / "predictions.csv")
    _csv.write_csv(
        path / "image_predictions.csv", rows.assign(channel=np.resize(CHANNELS, len(rows)))
    )
    assert main(["report", str(path), "--export", str(tmp_path / "parts")]) == 0
    for name in ("kernels", "scaling-maps", "significance-corrected", "regions-mood"):
        assert (tmp_path / "parts" / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_damaged_arrays_cost_only_their_figures(odd_names, tmp_path, caplog):
    path = shutil.copytree(odd_names[0].path, tmp_path / "run")
    (path / "analysis.npz").write_bytes((path / "analysis.npz").read_bytes()[:100])
    assert "Held-out predictions" in write_report(path).read_text(encoding="utf-8")
    assert "leaves out the figures" in caplog.text


def test_a_sweeps_best_run_is_never_one_that_leaks(tmp_path):
    axes = {"split.protocol": ["window_kfold", "subject_kfold"]}
    table = run_sweep("band_power", tmp_path, overrides=TINY, axes=axes)
    page = write_report(tmp_path).read_text(encoding="utf-8")
    sound = table[~table["leaks"]].iloc[0]
    assert f"<strong>{sound['score']:.3f}</strong>" in page
    assert "window_kfold (leaks)" in page


def test_a_folder_without_a_run_is_a_users_mistake(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "holds no run" in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on PATH")
def test_a_browser_fits_the_page_to_a_phone_and_to_a_desktop(odd_names, tmp_path):
    source = json.dumps(odd_names[1]).replace("<", r"\u003c")
    (tmp_path / "frames.html").write_text(MEASURING_PAGE.replace("REPORT", source))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags.split(), f"--user-data-dir={tmp_path / 'profile'}"]
    command.append((tmp_path / "frames.html").as_uri())
    dom = subprocess.run(command, capture_output=True, check=True, timeout=240).stdout.decode()
    layouts = [json.loads(text) for text in re.findall(r'\{"overflow".*?\}', dom)]
    assert len(layouts) == 2
    for layout in layouts:
        assert layout["overflow"] == layout["scripts"] == 0
        assert 0 < layout["verdict"] < 700
        assert len(layout["figures"]) == 2
        assert min(layout["figures"]) > 290


@pytest.mark.parametrize("blank", ["", None])
def test_a_caption_takes_the_text_that_all_rows_share_unless_it_is_blank(blank):
    rows = pd.DataFrame({"method": ["a", "b"], "parameters": blank})
    table = Table("scores", "Scores.", rows).compact
    assert table.caption == "Scores." and list(table.rows) == ["method"]
    table = Table("scores", "Scores.", rows.assign(scored_per="trial")).compact
    assert table.caption == "In every row, scored per: trial. Scores."
