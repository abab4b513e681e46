"""A question as a design reads it: what is free, what must hold, and what is to be best."""

from dataclasses import dataclass

from intervalprop.decisions.chances import Chances
from intervalprop.decisions.posing import extended, vocabulary_for
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.worst_cases import Goal, goals_of
from intervalprop.errors import InputError
from intervalprop.files import names
from intervalprop.interval import Interval
from intervalprop.questions.boxes import Ranges
from intervalprop.questions.inputs import Input, tidy
from intervalprop.questions.question import Question
from intervalprop.questions.requirements import Requirement, Vocabulary
from intervalprop.questions.tables import Distributions

# The objective of the widest tolerances.
TOLERANCE = ("tolerance", "tolerances")


@dataclass(frozen=True)
class Objective:
    """The worst case of `sign * name` is made least: of an output or a formula, an input, or the
    tolerances."""

    name: str
    sign: int
    output: Goal | None = None
    input: int | None = None

    @property
    def is_tolerance(self) -> bool:
        return self.output is None and self.input is None


@dataclass(frozen=True)
class Brief:
    """`inputs` has one entry for each column of a box of the `space`."""

    space: Space
    inputs: list[Input]
    requirements: list[Requirement]
    objective: Objective | None
    question: Question

    @property
    def goals(self) -> list[Goal]:
        """One for each limit, then the objective's if it is an output."""
        last = self.objective.output if self.objective else None
        return goals_of(self.requirements, self.space.named.coordinates, around=True) + (
            [last] if last else []
        )

    def chances(self, box: Interval) -> Chances:
        """For the boxes of one design, each of which has any chosen mean at its centre."""
        found = Distributions()
        for row, centre in enumerate(box.centre.tolist()):
            for at, it in enumerate(self.inputs):
                if own := it.distribution:
                    found.setdefault(row, {})[at] = (
                        own.centred(tidy(centre[at])) if it.chosen else own
                    )
        return Chances(self.space, self.requirements, found, self.question, {})


def read_brief(space: Space, question: Question) -> Brief:
    ranges = Ranges(question)
    with question.blamed():
        vocabulary = vocabulary_for(space, ranges)
        requirements = vocabulary.requirements(question.require)
        objective = read_objective(question, vocabulary)
        space = extended(space, vocabulary, ranges)
        brief = Brief(space, ranges.free(space.schema), requirements, objective, question)
        _check(brief)
    return brief


def widens(given: Input) -> bool:
    """Whether its tolerance is ours to widen, unlike a range that is given."""
    return given.has_tolerance and not (given.whole or given.distribution)


def _check(brief: Brief) -> None:
    widening = brief.objective is not None and brief.objective.is_tolerance
    if widening and not any(map(widens, brief.inputs)):
        raise InputError(
            "To find the widest tolerances, give some input one to start from, as in "
            "{nominal: 0.01, tolerance: 0.0005}."
        )
    if not widening and not any(it.chosen for it in brief.inputs):
        raise InputError("There is nothing to choose. Give some input as {choose: [LOW, HIGH]}.")
    endless = [
        it
        for it in brief.inputs
        if it.distribution and (it.chosen or not it.distribution.is_bounded)
    ]
    if endless and brief.requirements and brief.question.allowed_probability is None:
        raise InputError(
            "With a distribution that has no ends, or whose mean is chosen, a design needs "
            "`allowed_probability`."
        )
    if not brief.requirements and (widening or not brief.objective):
        output = brief.space.schema.outputs[0]
        raise InputError(f"Add a requirement, as in `require: [{output} <= 100]`.")


def read_objective(question: Question, vocabulary: Vocabulary) -> Objective | None:
    if question.minimise and question.maximise:
        raise InputError("Give `minimise` or `maximise`, and turn the other into a requirement.")
    if not (text := question.minimise or question.maximise):
        return None
    schema, sign = vocabulary.schema, 1 if question.minimise else -1
    labels, name = [*schema.input_labels, *vocabulary.extras], vocabulary.alone(text)
    if name in labels and name not in schema.categories:
        return Objective(name, sign, input=labels.index(name))
    if not name and sign < 0 and text.strip().lower() in TOLERANCE:
        return Objective("tolerance", sign)
    if not name and text.replace(" ", "_").isidentifier():
        raise InputError(
            f"The objective {text!r} is none of the outputs {names.listed(schema.outputs)}, nor an "
            "input. Name one, give a formula, or write `maximise: tolerance`."
        )
    name, channels = vocabulary.objective(text)
    return Objective(name, sign, Goal(sign, channels, f"worst {name}"))
