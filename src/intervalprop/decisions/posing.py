"""A question put to a model. Every command and function that judges a box starts here."""

from typing import Any

import torch

from intervalprop.decisions.analysis import Analysis
from intervalprop.decisions.basis_files import space_of
from intervalprop.decisions.chances import Chances
from intervalprop.decisions.formulas import WithFormulas
from intervalprop.decisions.given import Conditioned
from intervalprop.decisions.spaces import Among, Space
from intervalprop.errors import InputError
from intervalprop.interval import Interval
from intervalprop.model.bounds import Listing
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.boxes import Boxes, boxes_of
from intervalprop.questions.conditions import Conditions
from intervalprop.questions.requirements import Vocabulary


class Posed:
    """The `requirements` refer to the channels of the `space`, whose schema reads the `boxes`."""

    def __init__(self, space: Space, boxes: Boxes, judged: bool = True) -> None:
        vocabulary = vocabulary_for(space, boxes)
        with boxes.question.blamed():
            self.requirements = vocabulary.requirements(boxes.question.require if judged else ())
        space = extended(space, vocabulary, boxes, listing=True)
        listed, self.boxes = boxes.listed(space.schema), boxes
        self.space = (
            Among(space, listed) if listed and not isinstance(space, Conditioned) else space
        )
        self.chances = Chances(
            space, self.requirements, boxes.distributions, boxes.question, listed
        )

    def analysis(self, drivers: bool = False, **options: Any) -> Analysis:
        query = self.space.query(limits=self._limits(), **options)
        return Analysis(query, self.space.schema, self.requirements, drivers, self.chances)

    def _limits(self) -> Interval | None:
        """By channel, if every requirement is a constant limit on the model's own outputs."""
        count = len(self.space.surrogate.schema.channels)
        ends = torch.full((2, count), torch.inf, dtype=torch.float64)
        for requirement in self.requirements:
            for limit in requirement.limits:
                if limit.course or max(requirement.channels) >= count:
                    return None
                at = int(limit.sign > 0), requirement.channels
                ends[at] = ends[at].clamp(max=limit.sign * limit.value)
        return Interval(-ends[0], ends[1]) if self.requirements else None


def pose(
    surrogate: Surrogate,
    inputs: Any,
    upper: Any = None,
    /,
    *,
    basis: Any = None,
    judged: bool = True,
    **question: Any,
) -> Posed:
    """From the arguments of `boxes_of`, and the basis of `space_of`."""
    boxes = boxes_of(surrogate.schema, inputs, upper, **question)
    return Posed(space_of(surrogate, basis, boxes), boxes, judged)


def vocabulary_for(space: Space, boxes: Boxes) -> Vocabulary:
    """The space takes on the question's units."""
    space.schema, space.named = map(boxes.question.labelled, (space.schema, space.named))
    return Vocabulary(space.named, boxes.offered, boxes.question.folder)


def extended(space: Space, vocabulary: Vocabulary, boxes: Boxes, listing: bool = False) -> Space:
    """With the formulas, and less what is not given. A design, which does its own `listing` of
    the values of an input, leaves that out."""
    reader = Conditions(vocabulary)
    with boxes.question.blamed():
        conditions = reader.requirements(boxes.question.given)
    whole = WithFormulas(space, vocabulary) if vocabulary.formulas or vocabulary.extras else space
    if vocabulary.formulas or reader.formulas:
        for typed, output in (vocabulary.recased | reader.recased).items():
            if boxes.gives(typed, whole.schema):
                raise InputError(
                    f"In a formula, '{typed}' could be the output '{output}' or the column of the "
                    f"boxes. Write '{output}', or rename the column."
                )
        stated = boxes.units(whole.schema)
        vocabulary.check_scales(stated)
        reader.check_scales(stated)
    if not conditions:
        return whole
    listed = boxes.listed(whole.schema) if listing else {}
    return Conditioned(whole, space, reader, conditions, listed, boxes.question.integers)


def bounds_given(surrogate: Surrogate, boxes: Boxes, basis: Any, **options: Any) -> Listing:
    analysis = Posed(space_of(surrogate, basis, boxes), boxes, judged=False).analysis(**options)
    findings = analysis(*boxes.whole(analysis.schema))
    analysis.flags.warn()
    boxes.warn_of_tails()
    return findings.listing
