"""A question put to a model. Every command and function that judges a box starts here."""

from typing import Any

import torch

from intervalprop.decisions.analysis import Analysis
from intervalprop.decisions.basis_files import space_of
from intervalprop.decisions.formulas import WithFormulas
from intervalprop.decisions.spaces import Among, Space
from intervalprop.interval import Interval
from intervalprop.model.surrogate import Surrogate
from intervalprop.questions.boxes import Boxes, boxes_of
from intervalprop.questions.requirements import Vocabulary


class Posed:
    """The `requirements` refer to the channels of the `space`, whose schema reads the `boxes`."""

    def __init__(self, space: Space, boxes: Boxes, judged: bool = True) -> None:
        vocabulary = vocabulary_for(space, boxes)
        with boxes.question.blamed():
            self.requirements = vocabulary.requirements(boxes.question.require if judged else ())
        space = with_formulas(space, vocabulary, boxes)
        listed = boxes.listed(space.schema)
        self.space, self.boxes = Among(space, listed) if listed else space, boxes

    def analysis(self, drivers: bool = False, **options: Any) -> Analysis:
        query = self.space.query(limits=self._limits(), **options)
        return Analysis(query, self.space.schema, self.requirements, drivers)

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


def with_formulas(space: Space, vocabulary: Vocabulary, boxes: Boxes) -> Space:
    if not vocabulary.formulas:
        return space
    space = WithFormulas(space, vocabulary)
    vocabulary.check_scales(boxes.units(space.schema))
    return space
