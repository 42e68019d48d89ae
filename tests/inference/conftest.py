import pytest

from tests.inference.runs import train


@pytest.fixture(scope="session")
def plain_run(tmp_path_factory):
    """No preprocessing, no baseline; two folds."""
    return train(tmp_path_factory.mktemp("plain"))


@pytest.fixture(scope="session")
def live_run(tmp_path_factory):
    """The insight_live config: causal filters, a baseline and a final model."""
    workdir = tmp_path_factory.mktemp("live")
    return train(workdir, filters=True, features__remove_baseline=True, train__refit=True)


@pytest.fixture(scope="session")
def subject_run(tmp_path_factory):
    """Zero-phase filters, and features z-scored by subject."""
    return train(
        tmp_path_factory.mktemp("subject"),
        preprocess__highpass=2.0,
        preprocess__reference="average",
        features__normalise="subject",
    )


@pytest.fixture(scope="session")
def network_run(tmp_path_factory):
    """ScalingNet, regressing on whole trials of unequal length."""
    return train(
        tmp_path_factory.mktemp("network"),
        data__options__jitter=0.3,
        window__seconds=0,
        features__name="raw",
        learner="network",
        task__kind="regression",
        model__kernel_length=5,
        model__filters=(2,),
        train__epochs=1,
        split__validation=0,
    )
