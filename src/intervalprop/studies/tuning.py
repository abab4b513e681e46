"""The constants that decide which runs a study makes, each with its reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StudyTuning:
    """They are no options, and all are empirical: a reason tells why there is such a constant,
    and not why it has that value. Distances are in the unit cube of the study's box."""

    # The initial design has so many runs more than there are uncertain inputs, and at least so
    # many: a few more than a plane needs, so that most of the budget is guided by the model.
    start_surplus: int = 3
    fewest_start_runs: int = 5
    # Earlier runs stand in for it if they are the nearest to this share of its runs.
    start_coverage: float = 0.5
    # A larger design is not optimised, which would take long.
    most_optimised_runs: int = 200
    # Once it is used up, a space-filling run is the farthest of so many Halton points.
    filling_points: int = 1024

    # Kriging may take this share of the spread for noise. A model that could put all its misfit
    # down to noise would ask for the same run again and again.
    noise: float = 0.003
    # Less than a fit's, since here the runs are made where the extremes are.
    caution: float = 1.7
    # A study of a question makes few runs away from its answer, so its model needs more.
    aimed_caution: float = 2.5

    # Runs aim at this share of the tolerance, as the search behind the final bounds is another.
    aim: float = 0.97
    # Where a field hardly varies, as at a support, its own width would set a tolerance below
    # rounding. So a width counts as at least this share of the output's widest.
    least_width: float = 0.1
    # So many values of a large field are watched, which bounds the cost of a point.
    watched_values: int = 256

    # The checks that must pass since a range last grew.
    fewest_checks: int = 2
    # An allowance between the runs of so many tolerances may hide something, and calls for more.
    vague: float = 3.0
    most_checks: int = 8
    # A few runs narrow the gaps in a few dimensions only, so beyond these the checks grow fewer.
    checked_inputs: int = 3
    # Results that are all alike, as before a contact closes, leave a model sure of itself.
    # As many are tried where a poor fit keeps a question from its answer.
    checks_if_flat: int = 24
    # A place counts half as much for a check where its bounds stay this many widths from any end.
    check_margin: float = 0.5
    # A solver that takes less than so many seconds gets up to so many checks from one model, as
    # long as that foresees each result. Other runs would grow in number if they came in batches.
    cheap_seconds: float = 2.0
    checks_at_once: int = 4

    # A worst corner is run if it is not `corners.NEAR` a run, which would hold back a `pass`; or
    # from this far, if several inputs seem idle. They may act together where no run has been.
    corner_of_idle: float = 0.35
    # A run that the others do not predict is explained by one within this distance.
    explained_within: float = 0.3

    # A verdict's worst case is run unless a run came within this share of the margin, kept between
    # these shares of the spread. An allowance between the runs of this share of the margin calls
    # for more checks.
    confirmed_margin: float = 0.15
    confirmed_within: tuple[float, float] = (0.005, 0.05)
    vague_margin: float = 1.0
    # Where an output stays near its limit over a wide area, a small dip would break it. While one
    # of this slope, in spreads over the unit cube, could hide between the runs, up to so many
    # checks go there, or fewer with more than two inputs.
    credible_slope: float = 0.6
    checks_of_plateau: int = 20
    # A model that errs by this share of the runs' deviation has not found all that the function
    # does, so it is checked as a poor one is, unless the margin is so many times that error.
    rough_error: float = 0.3
    rough_margin: float = 8.0
    # As `check_margin`, for a verdict. A rough model cannot tell where to look.
    check_margins: tuple[float, float] = (0.15, 3.0)
    # A model of fewer runs than these is often sure of itself, and wrong.
    fewest_for_pass: int = 12
    # Runs count this near to a measurement, as a share of its spread: a thin band is hard to hit.
    near_conditions: float = 0.01

    # A design aims at this share of the tolerance, since its last runs still move it.
    aim_of_design: float = 0.8
    # Its worst cases are run unless they lie so many standard deviations of the runs inside their
    # limit, have only this allowance, or in the end have a run this near.
    far_from_limit: float = 0.5
    idle_allowance: float = 1e-5
    confirmed_near: float = 0.03

    # A distribution is covered out to so many standard deviations, which leaves about this.
    sigmas: float = 6.0
    negligible: float = 1e-8
    # The samples among which a run is chosen. In more inputs than these the density counts less,
    # or it would always choose the centre.
    doubt_samples: int = 8192
    dense_inputs: int = 6
    # The ranges are searched again after so many runs. A probability is decided with this to spare
    # for the final bound's sampling error, and after so many checks.
    runs_per_search: int = 5
    sampling_spare: float = 0.15
    checks_of_chance: int = 3

    # A deck may round a run off its ties by this share of their spread.
    tie_slack: float = 2e-3
    # A new run keeps this far from a finished one, which it would only repeat, and this far from
    # one under way, whose result is not yet known.
    apart: float = 3e-4
    apart_from_pending: float = 0.1
    # A deck may round a new run to one that was made. After so many such, no other is sought.
    most_repeats: int = 12
    # The classifier of failures has in effect a hard margin, since a solver fails reproducibly.
    misclassification_cost: float = 1e6
    # New runs keep this share of its margin from the frontier, so that most of them succeed.
    least_feasibility: float = 0.3

    # The evolutionary search starts from so many random points, from so many mutants of each run
    # with an extreme result, and from one of each of the latest runs.
    population: int = 768
    mutants_of_extremes: int = 8
    latest_runs: int = 200
    # The random points are drawn from a box up to 1 + this times as wide, and clipped. So many lie
    # on faces and corners, as extremes often do.
    overshoot: float = 4
    # In each generation, so many of the best points have so many mutants each.
    generations: int = 6
    parents: int = 12
    offspring: int = 16
    # A mutation's size is log-uniform, from 10 ** largest_step down over so many decades. So the
    # same search both crosses the box and settles on a peak.
    largest_step: float = 0.3
    step_decades: float = 2.8


STUDY = StudyTuning()
