import numpy as np
import pandas as pd
import pytest

from jaxeeg.data.examples.targets import TaskSettings, make_targets
from jaxeeg.data.schema import Label
from jaxeeg.errors import InputError

VALUES = pd.DataFrame(
    {
        "valence": np.float32([9, 1, 4.1, 5.5, 5]),
        "arousal": [7, 6, 2, 5, np.nan],
        "mood": ["sad", "calm", "", "sad", "calm"],
        "age": [20, 30, 40, 50, 60.0],
        "awake": [0, 1, 1, 0, 1.0],
    }
)
LABELS = {
    "valence": Label(True, (1, 9)),
    "arousal": Label(True, (1, 9)),
    "mood": Label(False),
    "age": Label(True),
    "awake": Label(True),
}


@pytest.mark.parametrize(
    ("task", "classes", "expected"),
    [
        ({}, ("low", "high"), [1, 0, 0, 1, 0]),
        ({"ties": "high"}, ("low", "high"), [1, 0, 0, 1, 1]),
        ({"threshold": 4.1, "ties": "high"}, ("low", "high"), [1, 0, 1, 1, 1]),
        ({"target": "arousal", "kind": "regression"}, (), [0.75, 0.625, 0.125, 0.5, np.nan]),
        ({"target": "quadrant"}, ("Q1", "Q2", "Q3", "Q4"), [0, 1, 2, 3, np.nan]),
        ({"target": " Mood"}, ("calm", "sad"), [1, 0, np.nan, 1, 0]),
        ({"target": "awake"}, ("0", "1"), [0, 1, 1, 0, 1]),
        ({"target": "age", "kind": "regression"}, (), [20, 30, 40, 50, 60]),
    ],
)
def test_values(task, classes, expected):
    (target,), y = make_targets(VALUES, LABELS, TaskSettings(**task))
    assert target.classes == classes
    np.testing.assert_allclose(y[:, 0], expected)


def test_several_targets_state_their_rule():
    targets, y = make_targets(VALUES, LABELS, TaskSettings("valence, arousal"))
    assert [(t.name, t.description) for t in targets] == [
        ("valence", "high if > 5"),
        ("arousal", "high if > 5"),
    ]
    assert y.shape == (5, 2)


@pytest.mark.parametrize(
    ("task", "message"),
    [
        ({"target": "valance"}, "Did you mean 'valence'"),
        ({"target": "age"}, "task.threshold"),
        ({"target": "mood", "kind": "regression"}, "holds text"),
        ({"threshold": 9.0}, "Every trial has the same valence"),
    ],
)
def test_mistakes(task, message):
    with pytest.raises(InputError, match=message):
        make_targets(VALUES, LABELS, TaskSettings(**task))
