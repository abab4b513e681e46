"""A network."""

from dataclasses import dataclass

from intervalprop.emulation.candidate import Candidate, Problem, Trial


@dataclass(frozen=True)
class Network(Candidate):
    def attempt(self, problem: Problem, rival: Trial | None) -> Trial | None:
        return None
