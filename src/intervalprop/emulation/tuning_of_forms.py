"""As `tuning.py`, for the models of kinks, of many inputs and of curves. All are empirical.

Errors are relative to the output's spread, and places on a curve to the length of its axis.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class FormTuning:
    """Of the fits in `bayes.py`."""

    # With more runs, kriging finds the form by itself, and these fits get slow.
    most_runs: int = 500
    # A form must leave so many degrees of freedom, or its checks say too little.
    least_freedom: int = 8
    # Levenberg-Marquardt's first damping, for features and targets of about 1.
    first_damping: float = 1e-2
    # The evidence is updated so often. In the second half, each group of parameters counts as so
    # many more, which drops a term unless it stands about two deviations from zero.
    updates: int = 24
    sparsity: float = 0.5
    # A term is dropped for good under this share of the noise. Above it, one may yet come back.
    dropped: float = 1e-9
    # The noise counts so many degrees of freedom less, since the sizes of the priors take some.
    spare_freedom: float = 2
    # Limits that keep the matrices within what float64 can factor.
    least_noise: float = 1e-14
    most_variance: float = 1e4


@dataclass(frozen=True)
class DirectionTuning:
    """Of the models of many inputs in `directions.py`."""

    # With fewer features, kriging has runs enough for the curvature of each pair.
    many_features: int = 9
    # They are tried if kriging's error is at least the first, and count if theirs is under the
    # second, since a series is no guide to an output that bends much.
    least_error: float = 2e-3
    most_error: float = 0.15
    # They win at up to this many times kriging's error, as they know more of the corners.
    preference: float = 1.2
    # Beyond this optimism, kriging has learnt its runs by heart, and its error is itself a guess.
    # The preference then grows with the root.
    fair_optimism: float = 4
    # The checks hardly tell the logarithms apart, though the corners do. Sums of powers bend least
    # with those of both sides, so that error counts as this share.
    power_law: float = 0.7
    # A slope of under this share of the mean size has an uncertain sign.
    slight_slope: float = 0.2
    # A term of order k may have a variance of this, times a plane's squared error to the k - 1.
    doubted_term: float = 0.6
    # But at the corner, its deviation is at most this share of the plane's rise, by its order.
    shares_at_corner: tuple[float, ...] = (1, 0.05, 0.02)
    # Above the second order, the runs may raise it to this many times that squared error. Two like
    # terms would otherwise grow large and cancel, to fit what is left at the runs.
    most_higher: float = 0.2
    # Far out, the terms of the second order are in doubt by this share, and higher ones by this.
    of_second: float = 0.05
    of_higher: float = 0.15

    # Directions are searched for if this error is left. The search finds a fair fit by chance, so
    # it must leave no more than this share of it.
    worth_a_search: float = 0.01
    searched_gain: float = 0.3
    # It has this many starts, over the square of the runs for each feature, and at least so many.
    # All take so many steps with this ridge, and so many of the best twice as many more.
    starts: int = 200
    fewest_starts: int = 4
    steps: int = 30
    ridge: float = 1.0
    finalists: int = 4


@dataclass(frozen=True)
class ScreeningTuning:
    """Of the search for the few inputs that matter."""

    # With fewer features, or more runs for each, kriging's own lengths tell them well enough.
    many_features: int = 14
    most_runs_per_feature: int = 6
    fewest_runs: int = 20
    # It starts from at most one feature in so many, and one for so many runs. Those must have this
    # share of the squared slopes, or else many matter.
    one_in: int = 2
    runs_per_feature: int = 6
    least_share: float = 0.8
    # In each of so many turns, the features under each of these shares of the slope are left out
    # on trial, and then so many others join.
    turns: int = 4
    slight_effects: tuple[float, ...] = (0.1, 0.03, 0.01)
    joining: int = 3
    # The left-out runs had a say in the choice, so it must leave no more than this of the error.
    gain: float = 0.75
    # At a corner, idle slopes add up to 0.8 of their standard deviations. This share of those,
    # times the usual caution and inflation, is about as much.
    added_up: float = 0.2


@dataclass(frozen=True)
class PartsTuning:
    """Of the greatest of smooth parts."""

    # Limits of time: each part has a term for each pair of features.
    most: int = 5
    most_features: int = 12
    # It is tried if kriging's error is at least the first. It counts if its own is under the
    # second, and under this share of kriging's.
    least_error: float = 2e-3
    most_error: float = 0.08
    gain: float = 0.45
    # A further part must leave no more than this share of the error. Plane parts are worth bending
    # if they come within this factor of the error to beat.
    gain_of_a_part: float = 0.85
    hope: float = 2.5
    # So many starts take so many steps, with this ridge. Their planes are tilted at random by so
    # much, and lifted by this share of that.
    starts: int = 16
    steps: int = 12
    ridge: float = 0.1
    tilt: float = 2.5
    lift: float = 0.2
    # The prior variance that a term starts with, by its degree.
    first_variances: tuple[float, ...] = (4, 4, 0.3, 0.03)
    # A refit on a fold has fewer runs, so its error over the checks' is raised to this power.
    refitted_share: float = 0.6
    # For a part that no run shows, the deviation is at least this share of kriging's error.
    of_rival: float = 0.15


@dataclass(frozen=True)
class PeakTuning:
    """Of the model of a peak through its field."""

    # The field is modelled at no more than so many nodes: those that come within so many standard
    # deviations of the peak. A curve of up to so many is tried whole too, and aligned.
    most_nodes: int = 256
    deviations: float = 4
    most_of_a_curve: int = 4000
    # It is taken at up to this many times the error of the peak's own model, or under this one.
    preference: float = 1.5
    slight_error: float = 2e-3


@dataclass(frozen=True)
class SketchTuning:
    """It takes the best of these Gaussian kernels."""

    # Over the mean squared distance between runs.
    rates: tuple[float, ...] = (0.03, 0.2, 1)
    nuggets: tuple[float, ...] = (1e-8, 1e-4)


@dataclass(frozen=True)
class SharingTuning:
    """Of the fit that many scalar outputs share."""

    # Fewer are fitted one by one, which is more accurate and then quick enough.
    fewest_outputs: int = 32
    # They are related if there are so many for each principal component of those that hold this
    # share of their variance. That is told from about so many runs.
    outputs_per_component: float = 4
    held: float = 0.99
    sampled_runs: int = 500
    # Groups part at these relative errors of the sketch, and by whether a logarithm brings that
    # error down to this share. A shared fit takes about as long as so many single ones.
    errors: tuple[float, ...] = (0.02, 0.2)
    logarithm_gain: float = 0.5
    fewest_in_group: int = 3


@dataclass(frozen=True)
class CurveTuning:
    """Of the alignment of curves."""

    # Fewer nodes do not place a landmark, and fewer runs cannot tell which are best.
    fewest_nodes: int = 24
    fewest_runs: int = 10
    most_runs: int = 2000
    # It is tried if this error is left. A sketch must promise, and the full fit then give, no more
    # than these shares of it.
    least_error: float = 5e-3
    promise: float = 0.8
    gain: float = 0.8
    # Curves are read as logarithms if their greatest value over their least is between these.
    decades: tuple[float, float] = (10, 1e7)

    # Landmarks are sought on a spline, at so many points for each node.
    finer: int = 3
    # A peak or a dip stands out by this share of its curve's range. Up to so many of each are used.
    prominence: float = 0.01
    most_prominent: int = 4
    # A front is marked where it crosses one of these sets of shares of its range.
    front_shares: tuple[tuple[float, ...], ...] = ((0.5,), (0.25, 0.75), (0.1, 0.5, 0.9))
    # Real kriging misses the landmarks by about this share of what the sketch does.
    of_marks: float = 0.3

    # The aligned curves have so many nodes for each of the runs', up to so many, and go this much
    # further than any run does.
    fineness: float = 2
    most_nodes: int = 4000
    spare: float = 0.03
    # Between two nodes, the bounds allow for this many times the most that a curve sags there.
    of_sag: float = 1.5

    # A curve has settled if, over this much of its end, it moves by under this share of the spread.
    edge: float = 0.05
    settled: float = 0.01
    # Otherwise this much of it is sampled so often, and fitted by at most so many exponentials, of
    # at least this size and at most this rate. They must foretell its last third as closely.
    tail: float = 0.6
    tail_samples: int = 120
    most_exponentials: int = 9
    slight_exponential: float = 3e-5
    most_growth: float = 0.1
    # Failing that, it is regressed from other runs, with this weight on products and this nugget.
    # Where no more than so many reach, the deviation is the whole spread.
    quadratic: float = 0.1
    nugget: float = 1e-4
    runs_to_guess: float = 2


@dataclass(frozen=True)
class ConvolutionTuning:
    """Of the convolutional candidate."""

    # It takes about a minute, so it is tried only where it may gain: above this relative error,
    # with runs enough for a check, and on a grid that it can cover.
    least_error: float = 3e-3
    fewest_runs: int = 40
    most_points: int = 5000
    width: int = 16
    depth: int = 6
    steps: int = 3000
    points_in_batch: int = 2048
    fewest_in_batch: int = 4
    # Gives a scalar feature about the spread of a field.
    stretch: float = 3.0


@dataclass(frozen=True)
class MonotoneTuning:
    """Of the test whether a response of one sign explains the runs."""

    # The whole field is raised by this share of its spread, at up to so many runs.
    step: float = 0.1
    most_runs: int = 1000
    # The response to each sensor is judged at so many of them, in so many steps each.
    runs: int = 8
    steps: int = 300
    # Along each shape down to this share of the first, it may miss the runs by the model's own
    # error. Within these shares of the field's effect: rounding is always forgiven, and
    # a poor model must not make every response look possible.
    cutoff: float = 1e-5
    misfits: tuple[float, float] = (3e-4, 0.02)
    # A node that hardly moves is judged against this share of the one that moves most.
    least_size: float = 0.05
    # With a larger share of the other sign, the field's corners are searched.
    most_opposed: float = 0.05
    # The allowance for what no run can rule out, as a share of the width at each end.
    least_doubt: float = 0.03
    # A shape is resolved if it spreads more than this share of the first, and its effect may be so
    # many errors. Of so many bands of those, the last must fall below this share of the greatest.
    rarest: float = 3e-5
    resolved: float = 3.0
    bands: int = 3
    damped: float = 0.6
    # Each field doubles the searches.
    most_fields: int = 3
    # A box that is wide at only a few sensors may lie wholly in a lobe of the other sign. It is
    # searched if its mean width is under this share of its greatest.
    least_evenness: float = 0.25


FORMS = FormTuning()
DIRECTIONS = DirectionTuning()
SCREENING = ScreeningTuning()
PARTS = PartsTuning()
PEAKS = PeakTuning()
SKETCH = SketchTuning()
SHARING = SharingTuning()
CURVES = CurveTuning()
CONVOLUTION = ConvolutionTuning()
MONOTONE = MonotoneTuning()
