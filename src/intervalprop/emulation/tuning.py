"""The constants that decide the automatic model's numbers, each with its reason.

They are no options: the results in docs/results.md hold for these values together. A value that
is marked *empirical* has no derivation or source. Its reason tells why there is such a constant,
and not why it has that value. Sizes of chunks, and guards against rounding, stay with their code.

Features span about 1 over the runs, so a length is a share of the runs' range.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True)
class AllowanceTuning:
    """Of the formula in `allowance.py`, and of the judgement of a fit. All are empirical."""

    # The variance is itself estimated from the runs, as in Student's t. With `n` degrees of
    # freedom, the standard deviation is inflated by 1 + this / n.
    small_sample: float = 1.5
    # Kriging's hyperparameters were tuned with the left-out runs in view, which flatters the
    # checks. It is inflated by 1 + this * features / runs: by a quarter at ten runs an input.
    tuning_optimism: float = 2.5
    # The most that features / runs counts for, so that this inflation is at most twofold.
    most_features_per_run: float = 0.4
    # Where rough kernels win there is a kink. Every kernel rounds it off, and extremes tend to lie
    # on it, so kriging is inflated up to twofold. The addition halves at this relative error,
    # since a kink shows beside a small error only.
    kink_error: float = 0.12
    # No run of a grid tells what lies between its levels. The error there is taken to be at least
    # this share of that at the level which was missed most when it was left out.
    between_levels: float = 0.2
    # Solvers print few digits, so no inexact fit claims an error below this share of the spread.
    solver_rounding: float = 1.5e-5
    # Shapes that no input field took are taken to matter as much as the rarest ones that did:
    # the last one in so many of a field's principal components.
    rarest_shapes: int = 4
    # Those that spread less than this share of the first do not count: a linear model fades them.
    faded_shapes: float = 3e-5

    # Kriging's standard deviation is at most so many of the runs', with this share of the mean.
    most_deviation: float = 2.0
    most_share: float = 1 / 3

    # The local variance is held at no more than so many runs, which bounds the cost of a point.
    most_anchors: int = 400
    # Distances to them weigh each feature by this power of its mean squared slope, so that one
    # which hardly matters hardly separates runs.
    relevance_power: float = 0.25
    # The slopes are those of so many leading coefficients, which hold most of a field.
    relevance_targets: int = 3
    # Anchors weigh by an inverse power of the squared distance. It exceeds half the dimension by
    # this much, so that near runs outweigh the many far ones. Stored models read it too.
    locality: float = 1.5
    # The most that this power can be, so that the variance stays smooth enough to search.
    sharpest_locality: float = 8

    # No check lies beyond all other runs, where a fit may go astray. So the stated error grows
    # with this power of the variance at so many points among the runs, over the checks' squared
    # error, by up to this factor.
    between_power: float = 0.3
    between_points: int = 512
    most_between: float = 5.0
    # An aligned curve or a peak is widened by this many times what left-out runs still lay beyond
    # its bounds by, as a root mean square.
    still_beyond: float = 3.0

    # Below this relative error only rounding is left, and no other candidate is tried.
    exact_error: float = 1e-5
    # With fewer degrees of freedom the checks cannot vouch for an inexact fit, so it is poor.
    least_freedom: int = 3
    # A fit is poor too beyond a relative error of `poor_error + runs / poor_error_runs`, kept
    # within these limits. It rises with the runs, since many vouch even for wide bounds.
    poor_error_limits: tuple[float, float] = (0.7, 0.85)
    poor_error: float = 0.6
    poor_error_runs: float = 200
    # A network from a fixed split is poor from a lower one, as its bounds have no allowance.
    poor_network_error: float = 0.3
    # A run is an outlier, and its surroundings are flagged, if a check missed it by so many
    # standard deviations, and by this share of the spread, at more than one in so many nodes.
    outlier_deviations: float = 7.5
    outlier_size: float = 0.05
    outlier_nodes: int = 10
    # A study looks into a run that was missed by so many of the regressor's own standard
    # deviations, and by this share of the spread. Among few runs, one such raises the inflation
    # too much to be an outlier.
    surprise_deviations: float = 5
    surprise_size: float = 0.2


@dataclass(frozen=True)
class FoldTuning:
    """Of cross-validation. All are empirical."""

    # The folds of a model that must be fitted anew for each, and the levels that it leaves out.
    splits: int = 4
    # The share that is held out, where there are too many runs to leave out each.
    held_out: float = 0.2
    # An input is gridded if it has so many runs for each of its values, or more.
    runs_per_level: float = 2.5
    # Of each gridded input, so many levels are left out in turn. Each costs a matrix inverse.
    most_levels: int = 12
    # Runs are repeats of each other within this share of the spacing of evenly spread runs,
    repeat_spacing: float = 0.05
    # but never beyond this distance, which that share would exceed in many dimensions.
    repeat_distance: float = 0.02


class Effort(NamedTuple):
    """Of one fit of hyperparameters: evaluations of the likelihood, and the runs in it."""

    steps: int
    runs: int = 200


@dataclass(frozen=True)
class KrigingTuning:
    """Of the choice and the average of Gaussian processes. All are empirical.

    A likelihood costs the cube of its runs, and a prediction a pass over the runs for each member
    of the average. Most of these values trade that time against accuracy.
    """

    # Input fields keep the principal components that spread more than this share of the first.
    cutoff: float = 1e-3

    # The two screening fits, which choose the logarithms and start the other fits.
    plain: Effort = Effort(25)
    smooth: Effort = Effort(40)
    # Each of the other families.
    other: Effort = Effort(50)
    # With no more levels of each input than this, many shapes fit exactly and the runs cannot tell
    # which is right. Only the smoothness is then varied, with this effort.
    coarse_levels: int = 4
    coarse: Effort = Effort(30)
    # The checks flatter, since the hyperparameters were tuned with every run in view: usually by
    # this factor, but up to a hundredfold with few runs for each feature. With no more than so
    # many, and at least so many in all, they are tuned again without each of so many folds.
    usual_optimism: float = 1.35
    retuned_per_feature: float = 6
    fewest_retuned: int = 16
    retuned_folds: int = 2
    # That overstates it, as it takes one family and fewer runs, so the factor is raised to this.
    retuned_power: float = 0.87
    # A study's fit starts from the last one, until the runs have grown by this factor.
    warm_growth: float = 1.15
    warm: Effort = Effort(10)
    # It keeps the hyperparameters as they are until the runs have grown by this factor, or until
    # one is missed by so many standard deviations, and by more than any was before.
    kept_growth: float = 1.04
    kept_deviations: float = 3.0
    # Beyond so many runs, the best few families and the roughest are refined on more of them,
    # since fine structure shows only in many runs. A field has many groups to refine.
    many_runs: int = 250
    refined_families: int = 2
    refined_alone: Effort = Effort(35, 700)
    refined_in_groups: Effort = Effort(12, 500)
    # A ridge starts at this multiple of the greatest inverse length. The logarithms of the inverse
    # lengths start lower by this much, since the ridge takes over part of their work.
    ridge_start: float = 1.5
    ridge_relief: float = 0.7

    # The logarithm of the output must raise the log posterior by this much to be taken.
    logarithm_penalty: float = 1.0
    # A field's logarithms are judged by its leading coefficients, which hold nearly all of it: so
    # many, of at least this share of the first. It is scored by leaving out each of so many runs.
    leading_targets: int = 4
    leading_share: float = 1e-2
    scored_runs: int = 500

    # Hyperparameters are maximised, not integrated out, which favours families that have many. As
    # in an information criterion, each share, warp and gain costs this, and a ridge 1 an entry.
    parameter_penalty: float = 0.3
    # The posterior is too sure of itself, as every family is wrong. Weights take it to this root.
    temperature: float = 10.0
    # A member of less weight is not worth its time.
    least_weight: float = 0.04
    # The most members: for one group of coefficients, for each of several, and for one group of
    # `many_runs`. Several groups of many runs, and thousands of runs, get one.
    members_alone: int = 6
    members_in_groups: int = 4
    members_of_many_runs: int = 2

    # Coefficients of like size share a covariance. Up to this coefficient, a new group starts
    # where the index has grown by the first factor; anywhere, where the size has fallen by the
    # second, so that modes of rounding noise do not choose the kernel of the real ones.
    last_growing_group: int = 16
    grouping: tuple[int, int] = (2, 10)
    grouping_of_many_runs: tuple[int, int] = (4, 100)

    # Thousands of runs are fitted through so many of them, in time that is linear in the runs.
    inducing_points: int = 800


@dataclass(frozen=True)
class BeyondTuning:
    """Of the variance beyond all runs. All are empirical."""

    # The directions are the mean slopes at about so many runs, of so many leading coefficients.
    sampled_runs: int = 200
    targets: int = 3
    # Along one, nothing is added within so many standard deviations of the runs, which is about
    # where the corners of three equal inputs lie.
    free: float = 3.0
    # A hidden curvature may be this share of the error, over the root of the degrees of freedom,
    # which count as at least so many. It is at least this share of the spread, or this if exact.
    curvature: float = 0.4
    least_freedom: int = 8
    least_curvature: float = 1e-3
    exact_curvature: float = 1e-4
    # Past the runs' range, an exact model's slope is in doubt by this share, for up to so many
    # ranges. Beyond that, a logarithm's straight continuation would make the doubt boundless.
    slope: float = 0.25
    furthest: float = 2.0


class Normal(NamedTuple):
    """A prior. All values may move together by `shared`, besides each by `spread`."""

    centre: float
    spread: float
    shared: float = 0.0


class Limits(NamedTuple):
    """The limits of a hyperparameter, and the `unit` in which the optimiser sees it."""

    least: float
    most: float
    unit: float


@dataclass(frozen=True)
class LikelihoodTuning:
    """Of the fit of `likelihood.Hyperparameters`, in their own scales. All are empirical."""

    # A weak prior, since tens of runs cannot settle so many parameters: lengths alike and near the
    # runs' range, shares alike, and a small ridge, gains and trend.
    rates: Normal = Normal(0.0, 1.5, shared=1.5)
    logits: Normal = Normal(0.0, 2.0, shared=2.0)
    ridge: Normal = Normal(0.0, 2.0)
    gains: Normal = Normal(-1.0, 3.0)
    trend: Normal = Normal(-2.0, 4.0)
    # Most inputs need no warp and some a strong one, so its prior has heavy tails: the density is
    # proportional to (1 + warp ** 2 / warp_width) ** -warp_power.
    warp_width: float = 3
    warp_power: float = 1.5
    # Most solvers are deterministic, so each factor of e in the nugget costs this much.
    nugget_penalty: float = 0.15

    # Where a first fit starts: the rate for one feature, the logarithms of the trend and of the
    # nugget, and the logit of a share.
    first_rate: float = 0.7
    first_sizes: tuple[float, float] = (-2.0, -10.0)
    first_logit: float = 1.0
    # In the order of the hyperparameters. The limits keep exponentials finite, and the units make
    # all matter alike, which is where the optimiser does best.
    ranges: tuple[Limits, ...] = (
        Limits(-9, 5, 1),
        Limits(-14, 10, 2),
        Limits(-12, 12, 1),
        Limits(-100, 100, 2),
        Limits(-14, 8, 2),
        Limits(-25, 12, 4),
    )
    # The logarithm of the nugget has limits of its own. The lower is near what float64 can factor.
    # The upper is what `Kriging.noise` asks for, kept within these two.
    least_nugget: float = -27.0
    nugget_ceiling: tuple[float, float] = (-22, 3)
    # L-BFGS-B's `ftol`, `gtol`, `maxls` and `maxcor`. It may stop early, as the average of the
    # families hardly depends on small changes of the posterior.
    cost_tolerance: float = 1e-5
    slope_tolerance: float = 3e-2
    line_searches: int = 8
    memory: int = 20


@dataclass(frozen=True)
class SupportTuning:
    """Of the flags `outside_range` and `unfamiliar`. Values without a derivation are empirical.

    A region in which evenly spread runs would number `n` is empty by chance with probability
    `exp(-n)`. So the thresholds of gaps are such expected numbers.
    """

    # Of `n` random runs, none comes within this / n of an edge once in exp(3) = 20 times. So much
    # beyond the runs is still in range, but no more than the widest margin.
    edge_runs: float = 3
    widest_margin: float = 0.15

    # A box must not be centred in a region that should hold so many runs. A given one is empty
    # once in exp(6) = 400 times.
    hollow_runs: float = 6.0
    # A box must not touch one that should hold so many, plus the logarithm of the pairs of inputs
    # that were searched: the more places are tried, the emptier one must be to stand out.
    gap_runs: float = 11.0
    # Among many runs, a gap with a radius under this share of the range does no harm.
    smallest_radius: float = 0.1
    # Empty balls are sought around so many Sobol points, and around fewer in each pair of inputs.
    # One in so many, with the largest radii, is examined.
    probes: int = 1024
    probes_in_pairs: int = 256
    examined: int = 8
    # A ball is dropped if its centre is within this share of a larger one's radius.
    overlap: float = 0.25
    # This share of an empty ball's radius is flagged. Its rim is near runs.
    core: float = 0.5
    # Limits of time and of a checkpoint's size.
    most_runs: int = 2000
    most_pairs: int = 200
    most_balls: int = 128

    # Along one input, a step between values is a gap if it is so many mean steps, plus the
    # logarithm of their number, and longer than the shortest step. The longest step always is.
    step_runs: float = 9
    shortest_step: float = 0.05
    longest_step: float = 0.7
    # The radius that is flagged, as a share of the step: its middle two thirds, or nearly all of
    # it between an input's only two values, which say nothing of curvature.
    step_core: float = 1 / 3
    only_step_core: float = 0.49
    # A pair of categories that no run had is a gap, if there are so many runs for each pair.
    runs_per_pair: int = 4

    # A direction is thin if its variance is under this share of the least that independent inputs
    # give by chance, which is the lower edge of the Marchenko-Pastur law.
    thin_variance: float = 0.25
    # Along it, a box may go this share of the runs' extent from their middle, plus the slack.
    thin_reach: float = 0.75
    thin_slack: float = 0.005

    # In a one-at-a-time design, a run changes an input if it is this far from its commonest value,
    # and no input is changed by more than this share of the runs. A box changes it from this far.
    changed_by_run: float = 1e-3
    most_changed: float = 0.75
    changed_by_box: float = 0.05

    # An input was drawn on a log scale if its ends differ by this factor, and its logarithms depart
    # from even spacing by under this share of what its values do.
    log_ratio: float = 4
    log_unevenness: float = 0.7
    # Its logarithm turns straight at its least value over this, so that a box may reach zero.
    log_floor: float = 4

    # The shapes of an input field are its principal components down to this share of the first.
    shape_cutoff: float = 1e-4
    # A field may stray from them so many times as far as any run did, plus this share of the
    # runs' standard deviation.
    stray_factor: float = 3
    stray_share: float = 0.03


class Sampling(NamedTuple):
    """Of a box. An ascent starts from the best of each group of samples."""

    groups: int
    samples: int


@dataclass(frozen=True)
class SearchTuning:
    """Of the search of a box. All are empirical, and trade time against a missed peak."""

    # By the widest side of the box, as a share of the runs' range: a wide box holds more peaks.
    samplings: tuple[tuple[float, Sampling], ...] = (
        (0.6, Sampling(2, 32)),
        (math.inf, Sampling(8, 128)),
    )
    # A model that turns along its inputs has many peaks. By how many a box may hold, it gets these
    # in place of less. The turns are counted on so many lines of so many points along each input,
    # if there are few inputs; one of under this share of the output's range does not count.
    samplings_by_peaks: tuple[tuple[float, Sampling], ...] = (
        (2.5, Sampling(8, 128)),
        (5, Sampling(24, 128)),
    )
    lines: int = 6
    points_on_line: int = 33
    most_lined_inputs: int = 20
    least_turn: float = 0.01
    # A field climbs for many nodes, which share their points, so its groups are few at any width.
    sampling_of_fields: Sampling = Sampling(2, 128)
    # So many of the runs with extreme results are tried too.
    hints: int = 16

    # The greatest of several parts is climbed as if its kinks were rounded over this much.
    rounded_kink: float = 0.005
    # An ascent's most steps, and the share of its first slope at which it ends.
    steps: int = 50
    tolerance: float = 3e-5
    # Its first step, in radii of the box. From the centre, one step reaches the corner that the
    # gradient points to. The peak with the allowance is near that of the estimate.
    step_from_centre: float = 1.0
    step_from_sample: float = 0.25
    step_from_estimate: float = 0.1

    # A field's leaders are chosen among about so many nodes, up to this number.
    considered_nodes: int = 8192
    most_leaders: int = 512
    # So few leaders are searched each as a scalar would be.
    few_leaders: int = 4
    # The leaders of the first round. Samples come near every node's extremes in few dimensions,
    # but not in many, where it takes twice as many. Each further round doubles them.
    first_leaders: int = 64
    few_inputs: int = 5
    # No more are taken on once a round gains under this share of a leader's width.
    settled: float = 2e-3
    # A node that hardly moves is no measure, so a width is at least this share of the widest.
    least_width: float = 0.05

    # The variance is costly, so the allowance is climbed for at so many leaders first, and at twice
    # as many while that gains this share of a width; and only where it exceeds the next shares.
    safe_leaders: int = 32
    safe_settled: float = 1e-4
    slight_allowance: float = 1e-3
    slight_allowance_in_field: float = 0.05
    # Where a scalar's varies by this share of the width, it is climbed for from so many more.
    vague: float = 0.03
    sampling_if_vague: Sampling = Sampling(6, 96)


@dataclass(frozen=True)
class InterpolationTuning:
    """Of the search of a field on an interpolant of a box's samples. All are empirical."""

    # The samples fill a box of up to so many uncertain inputs. So few leaders cost little anyway.
    most_inputs: int = 10
    few_leaders: int = 4
    # The Gaussian kernel's inverse length, in half diagonals of the box, and its nugget.
    rate: float = 0.7
    nugget: float = 1e-8
    # It is kept if it misses no end by more than these shares of its allowance and of its width.
    # The bounds lose far less, since a point beside a peak is nearly as high. It has so many tries.
    # With more, it comes to agree at its own points, and yet misses a poorly known field's peak.
    agreement: tuple[float, float] = (0.5, 5e-3)
    tries: int = 2
    # Where the median allowance is over this share of the width, it is climbed on the model itself.
    vague: float = 0.05

    # So many of each end's best samples stay among the points.
    kept_samples: int = 2
    # A gain is not worth a further point below the sum of these shares of the allowance and of the
    # width, or of the third share alone. The safe ends are widened by the last.
    of_allowance: float = 0.02
    of_width: float = 1e-4
    most_of_width: float = 0.01
    shortfall: float = 2e-4
    # The most turns of ascents, the steps of each, and those with the allowance.
    turns: int = 5
    steps: int = 16
    safe_steps: int = 8
    # The first step of the first turn and of the others, in radii of the box.
    first_step: float = 0.5
    later_step: float = 0.2


ALLOWANCE = AllowanceTuning()
FOLDS = FoldTuning()
KRIGING = KrigingTuning()
BEYOND = BeyondTuning()
LIKELIHOOD = LikelihoodTuning()
SUPPORT = SupportTuning()
SEARCH = SearchTuning()
INTERPOLATION = InterpolationTuning()
