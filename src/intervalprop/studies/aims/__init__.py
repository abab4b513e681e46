"""What a study is after. Each aim chooses the next run, and tells when it has its answer."""

from intervalprop.studies.aims.aim import Advice, Aim, Standing
from intervalprop.studies.aims.design import BestDesign
from intervalprop.studies.aims.probability import KnownProbability
from intervalprop.studies.aims.ranges import AllRanges
from intervalprop.studies.aims.verdict import Verdict
from intervalprop.studies.space import InputSpace

__all__ = ["Advice", "Aim", "AllRanges", "Standing", "aim_for"]


def aim_for(space: InputSpace) -> type[Aim]:
    if space.is_design:
        return BestDesign
    if space.is_of_chance:
        return KnownProbability
    return Verdict if space.question.require else AllRanges
