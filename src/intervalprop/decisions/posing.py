"""A question put to a model. Every command and function that judges a box starts here."""

from typing import Any

from intervalprop.decisions.analysis import Analysis
from intervalprop.decisions.basis_files import space_of
from intervalprop.decisions.formulas import WithFormulas
from intervalprop.decisions.spaces import Among, Space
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
        return Analysis(self.space.query(**options), self.space.schema, self.requirements, drivers)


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
