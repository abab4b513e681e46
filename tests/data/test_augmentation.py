import numpy as np
import pytest
import torch

from intervalprop import InputError
from intervalprop.data import Generated, GridAugmentation, KMeansAugmentation
from intervalprop.methods import SearchAugmentation
from intervalprop.problems import Poisson, Regression
from intervalprop.runs.samples import Samples

X = np.array([[0.0], [0.1], [0.2], [5.0], [9.8], [10.0]])
POINTS = Samples.from_arrays(X, np.array([[3.0], [1], [2], [7], [5], [4]]))


@pytest.mark.parametrize(
    "augmentation", [GridAugmentation([0.3, 0.31], shifts=1), KMeansAugmentation([3])]
)
def test_boxes_are_the_hulls_of_groups_without_singles_or_repeats(augmentation):
    boxes = augmentation(POINTS, None, np.random.default_rng(0))
    assert np.hstack(boxes.arrays()).tolist() == [[0, 0.2, 1, 3], [9.8, 10, 4, 5]]


def test_a_grid_in_many_dimensions_points_to_k_means(work):
    with pytest.raises(InputError, match="KMeansAugmentation"):
        Generated(Poisson(), augmentation=GridAugmentation()).serve(pointwise=False)


def test_only_training_points_enter_and_the_test_boxes_stay_true(work):
    problem = Poisson(sensors=10, splits=(200, 20, 20))
    data = Generated(problem, augmentation=KMeansAugmentation([10, 40]), n_train=20)
    served, points = data.serve(pointwise=False), data.splits.train
    assert len(served.train) == 20
    for boxes in (served.train, served.val):
        assert torch.isin(boxes.y.lower, points.y.lower).all()
        assert torch.isin(boxes.x.upper, points.x.lower).all()
    assert served.test.digest() == Generated(problem).splits.test.digest()


def test_searched_labels_are_the_true_bounds(work):
    problem = Regression(noise=0, splits=(200, 5, 5))
    data = Generated(problem, augmentation=SearchAugmentation(boxes=100, steps=500))
    lower, upper, *labels = data.serve(pointwise=False).train.arrays()
    np.testing.assert_allclose(labels, problem.bounds(lower, upper), atol=0.01)
    assert data.setting == "pointwise"
