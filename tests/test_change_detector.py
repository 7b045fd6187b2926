"""`ChangeDetector` is `detect`, in a form that scikit-learn's own tools take."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_html_repr
from sklearn.utils.validation import check_is_fitted

import binseg_gpu as bs
from tests.frames.losses import EXPONENTIAL
from tests.frames.trends import DATES, MODEL, STEPS, VALUES

LABELS = np.repeat([0, 1, 2], [30, 20, 30])
X = np.array([5.0, 90, 5])[LABELS, None] + np.random.default_rng(0).normal(size=(80, 2))
EVERY_ROW = [(np.arange(80), np.arange(80))]


def detector(loss="mean_norm", **options):
    return bs.ChangeDetector(loss, backend="numpy", **options)


def test_it_takes_the_parameters_of_detect():
    def described(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    assert described(bs.ChangeDetector) == described(bs.detect)[1:]


@pytest.mark.parametrize(
    ("data", "channels"), [(X, 2), (X[:, :1], 1), (X[:, 0].tolist(), 1), (pd.DataFrame(X), 2)]
)
def test_fit_sets_the_attributes(data, channels):
    fitted = detector().fit(data)
    assert fitted.changepoints_.tolist() == fitted.detection_.changepoints().tolist() == [30, 50]
    assert fitted.n_features_in_ == channels
    for labels in (fitted.labels_, fitted.predict(data), detector().fit_predict(data)):
        assert_array_equal(labels, LABELS)
    assert_array_equal(pickle.loads(pickle.dumps(fitted)).labels_, LABELS)


def test_predict_searches_another_sequence_and_keeps_the_fit():
    fitted = detector().fit(X)
    assert_array_equal(fitted.predict(X[10:50]), LABELS[10:50])
    assert_array_equal(fitted.labels_, LABELS)
    with pytest.raises(ValueError, match=r"X has 1 features, but .* expecting 2"):
        fitted.predict(X[:, 0])


def test_per_point_arguments_of_fit_belong_to_its_sequence():
    counts, exposure = np.repeat([100, 400], 10), np.repeat([1, 4], 10)
    assert not detector("poisson", exposure=exposure).fit_predict(counts).any()
    fitted = detector("poisson", exposure=np.ones(20)).fit(counts, exposure=exposure)
    assert not fitted.labels_.any()
    assert not fitted.predict(counts.tolist()).any()
    assert not fitted.predict(counts[::-1], exposure=exposure[::-1]).any()
    with pytest.raises(ValueError, match="Pass predict the exposure of this X"):
        fitted.predict(counts[::-1])
    assert fitted.fit(counts).predict(counts[::-1]).any()


def test_mistakes_wait_for_fit_but_unknown_names_do_not():
    unfit = detector(penalty=-1).set_params(min_share=0.1)
    with pytest.raises(ValueError, match="penalty is -1"):
        unfit.fit(X)
    for use in (check_is_fitted, lambda estimator: estimator.predict(X)):
        with pytest.raises(NotFittedError):
            use(unfit)
    with pytest.raises(ValueError, match='Did you mean "penalty"'):
        unfit.set_params(min_share=0.5, penalti=3)
    assert unfit.min_share == 0.1


def test_a_clone_has_the_parameters_and_no_fit():
    copy = clone(detector(EXPONENTIAL, weights=np.ones(80)).fit(X))
    assert not hasattr(copy, "labels_")
    shown = "ChangeDetector(loss=<SumLoss 'linear'>, weights=<ndarray>, backend='numpy')"
    assert repr(copy) == shown
    assert_array_equal(copy.fit_predict(X), LABELS)


def test_it_ends_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), detector())
    with pytest.raises(NotFittedError):
        check_is_fitted(pipeline)
    assert_array_equal(pipeline.fit_predict(X), LABELS)
    pipeline.set_params(changedetector__n_segments=2).fit(X, changedetector__weights=1 + LABELS)
    check_is_fitted(pipeline)
    assert pipeline.predict(X).max() == 1
    assert "ChangeDetector(n_segments=2, backend='numpy')" in repr(pipeline)
    assert "ChangeDetector" in estimator_html_repr(pipeline)


def test_a_grid_search_scores_labels():
    grid = {"loss": [EXPONENTIAL, "linear"], "n_segments": [2, 3, 6]}
    search = GridSearchCV(detector(), grid, scoring="adjusted_rand_score", cv=EVERY_ROW)
    search.fit(X, LABELS, weights=np.ones(80))
    assert (search.best_params_, search.best_score_) == ({"loss": EXPONENTIAL, "n_segments": 3}, 1)
    assert_array_equal(search.predict(X), LABELS)


def test_a_grid_search_takes_a_score_without_labels():
    def score(pipeline, data, y=None):
        return -abs(len(pipeline[-1].changepoints_) - 2)

    grid = {"changedetector__penalty": [1e-9, 1, 1e9]}
    pipeline = make_pipeline(StandardScaler(), detector())
    assert GridSearchCV(pipeline, grid, scoring=score, cv=EVERY_ROW).fit(X).best_index_ == 1


def test_it_loads_on_first_use_and_without_scikit_learn():
    code = """
import sys, binseg_gpu as bs
assert "binseg_gpu._change_detector" not in sys.modules
detector = bs.ChangeDetector(backend="numpy")
try:
    detector.predict([0, 1])
except ValueError:
    print(detector.fit([0, 0, 0, 5, 5, 5]).changepoints_, "sklearn" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[3] False\n"


def test_a_clone_keeps_the_trend_and_the_periods():
    original = detector(**MODEL | {"period": ["7D", 3.5]}, positions=DATES)
    fitted = clone(original).fit(VALUES[0])
    assert fitted.changepoints_.tolist() == STEPS[:1]
    assert fitted.detection_.periods == (np.timedelta64(7, "D"), np.timedelta64(84, "h"))
    assert fitted.detection_.segments()["slope"] == pytest.approx(0.5, abs=0.01)
    assert fitted.predict(VALUES[1]).argmax() == STEPS[1]


def test_a_clone_keeps_the_thresholds_and_the_confidence():
    dates = np.datetime64("2024-01-01") + np.arange(80)
    options = {"min_change": "50%", "confidence": 0.95, "min_segment_length": "2W"}
    fitted = clone(detector(**options, positions=dates)).fit(X[:, 0] + 20 * (np.arange(80) < 50))
    changes = fitted.detection_.changes()
    assert changes["earliest"].tolist() == fitted.changepoints_.tolist() == [30, 50]
    assert not fitted.set_params(min_change=200).fit_predict(X[:, 0]).any()
    labels = fitted.set_params(min_change=None, min_segment_length="3W").fit_predict(X[:, 0])
    assert np.bincount(labels).min() >= 21
