"""What the templates show, and how they become one file."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import torch
from tqdm import tqdm

from intervalprop import digits
from intervalprop.atomic import replacing
from intervalprop.decisions.basis_files import paths_of
from intervalprop.decisions.given import Conditioned
from intervalprop.decisions.posing import Posed
from intervalprop.decisions.spaces import Space
from intervalprop.decisions.studied import StudySummary, pose_study
from intervalprop.decisions.verdicts import worst_verdict
from intervalprop.emulation.emulator import emulator_of
from intervalprop.errors import InputError, counted
from intervalprop.files import names
from intervalprop.model.causes import cause
from intervalprop.model.inference import load
from intervalprop.propagation import Certify
from intervalprop.questions.requirements import Limit
from intervalprop.questions.tables import box_names
from intervalprop.reporting import pictures
from intervalprop.reporting.scales import Scale, scale_for
from intervalprop.reporting.survey import Closeup, Row, Survey, place
from intervalprop.reporting.tails import Tails

# Up to _FEW boxes are all shown. Of more, the _WORST are, and up to _MOST in an appendix.
_FEW, _WORST, _MOST = 20, 10, 5000


@dataclass(frozen=True)
class Origin:
    """Where the numbers came from. `files` are by their role."""

    title: str
    files: list[tuple[str, Path]] = field(default_factory=list)
    study: StudySummary | None = None

    @classmethod
    def of(cls, posed: Posed, model: Path | None, basis: Any, title: str | None) -> "Origin":
        boxes, outputs = posed.boxes.path, posed.space.surrogate.schema.outputs
        files = [("Model", model), ("Boxes", boxes), *(("Basis", it) for it in paths_of(basis))]
        own = f"Bounds for {boxes.name}" if boxes else f"Bounds on {', '.join(outputs[:4])}"
        return cls(title or own, [(role, path) for role, path in files if path])


class Coverage(NamedTuple):
    """An input's range in the runs and in the boxes, and whether a box is flagged for it."""

    known: tuple[float, float]
    used: tuple[float, float]
    beyond: bool


class Report:
    def __init__(
        self,
        posed: Posed,
        origin: Origin,
        labels: Sequence[str] | None = None,
        certify: bool | Certify = False,
    ) -> None:
        space = self.space = posed.space
        self.requirements, self.origin = posed.requirements, origin
        self.chances = posed.chances
        self.conditions = space.conditions if isinstance(space, Conditioned) else []
        self.document = posed.boxes.question.document
        self.surrogate, self.schema = space.surrogate, space.named
        boxes, identifiers = posed.boxes.whole(space.schema)
        if labels is None:
            labels = box_names(identifiers, space.schema)
        elif len(labels := [labels] if isinstance(labels, str) else [*map(str, labels)]) != len(
            boxes
        ):
            raise InputError(
                f"There are {counted(len(labels), 'name')} for {counted(len(boxes), 'box')}."
            )
        self._boxes, self.analysis = boxes, posed.analysis(certify=certify)
        self.survey = Survey(self.analysis, boxes, labels)
        queries = space.query() if certify else self.analysis.query, space.fullest_query()
        featured = tqdm(self.survey.featured(), "Finding worst cases", delay=3, leave=False)
        self.closeups = [Closeup(row, space, *queries) for row in featured]
        self.analysis.warn()

    @property
    def verdict(self) -> str:
        """That of the worst box; empty without requirements."""
        return worst_verdict(self.analysis.counts) if self.requirements else ""

    @cached_property
    def tails(self) -> tuple[int, Tails]:
        """Of the box with the greatest probability, and its number."""
        row, chance = max(self.chances.found.items(), key=lambda it: it[1].upper)
        return row, Tails(self.chances.reliability(self._boxes[row], row), chance)

    @property
    def channels(self) -> list[int]:
        """Those with a requirement come first."""
        return sorted(
            range(len(self.schema.channels)), key=lambda it: not self.limits(it, changing=True)
        )

    @property
    def files(self) -> list[tuple[str, Path]]:
        masks = dict.fromkeys(it.file for it in self.requirements if it.file)
        return [*self.origin.files, *(("Mask", path) for path in masks)]

    @property
    def notes(self) -> list[str]:
        changed = self.origin.study.changed if self.origin.study else []
        return self.surrogate.provenance.notes + [
            f"{path} has changed since the runs were made. Its checksum here is the earlier one."
            for path in changed
        ]

    @property
    def changing(self) -> list[str]:
        """The requirements whose limit changes over a field."""
        return [it.text for it in self.requirements if it.limits[0].course]

    @property
    def with_units(self) -> list[str]:
        """The inputs and outputs whose unit is known."""
        return [
            it for it in [*self.schema.inputs, *self.schema.channels] if self.schema.unit_of(it)
        ]

    @property
    def foremost(self) -> Closeup:
        return min(self.closeups, key=lambda it: it.row.urgency())

    def cause(self, flag: str) -> str:
        """Of the first box that has the flag."""
        box = self.survey.flagged(flag)[0].box
        return cause(self.surrogate, flag, self.analysis.query.hull(box))

    def limits(self, channel: int, changing: bool = False) -> list[Limit]:
        """Those that hold everywhere, and on request those `changing` over a field."""
        own = (limit for it in self.requirements if channel in it.channels for limit in it.limits)
        return [limit for limit in own if changing or limit.course is None]

    def scale(self, channel: int, rows: Sequence[Row]) -> Scale:
        ends = [end for row in rows for end in row.safe[channel]]
        return scale_for([*ends, *(limit.value for limit in self.limits(channel))])

    def drivers(self, channel: int) -> tuple[dict[str, list[float | None]], dict[str, float]]:
        """The inputs that matter, each with its share in every close-up, or None where it is exact.

        Then the others, each with its greatest share.
        """
        shares = [closeup.shares(channel) for closeup in self.closeups]
        most = {name: max(it.get(name, 0) for it in shares) for each in shares for name in each}
        ranked = sorted(most, key=lambda name: -most[name])
        shown = [name for name in ranked[:_WORST] if most[name] >= 0.01]
        others = {name: most[name] for name in ranked[len(shown) :]}
        return {name: [each.get(name) for each in shares] for name in shown}, others

    def coverage(self) -> dict[str, Coverage]:
        if not self.surrogate.has_range:
            return {}
        domain, own = self.surrogate.domain, self.surrogate.schema
        hull, supported = self.analysis.query.hull(self._boxes), Space(self.surrogate).supported()
        hull = hull[:, : own.input_size]
        beyond = ~supported.contains(hull, 1e-5 * supported.width)
        return {
            name: Coverage(
                (float(domain.low[at].min()), float(domain.high[at].max())),
                (float(hull.lower[:, at].min()), float(hull.upper[:, at].max())),
                bool(beyond[:, at].any()),
            )
            for name, at in own.input_groups.items()
            if name not in self.schema.categories
        }

    def write(self, path: Path) -> None:
        pieces = _environment(self).get_template("report.html").generate()
        page = "".join(
            tqdm(pieces, bar_format="Drawing: {elapsed}", delay=3, leave=False, miniters=1)
        )
        with replacing(path) as scratch:
            scratch.write_text(page, encoding="utf-8", errors="replace")


def of_study(folder: Path, summary: StudySummary, title: str | None, **question: Any) -> Report:
    checkpoint = folder / "model.ckpt"
    surrogate = load(checkpoint).surrogate
    files = [("Model", checkpoint), ("Runs", folder / "runs.csv")]
    title = title or f"Study of {', '.join(surrogate.schema.outputs[:4])}"
    origin = Origin(title, [(role, path) for role, path in files if path.exists()], summary)
    return Report(pose_study(surrogate, summary, **question), origin)


def check_name(path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise InputError(
            f"A report is a web page, so name a file that ends in .html, not {path}. For a PDF, "
            "print that page from a browser."
        )


def _environment(report: Report) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
    )
    environment.globals.update(
        report=report,
        schema=report.schema,
        rows=report.survey.rows,
        emulator=emulator_of(report.surrogate),
        certified=bool(report.analysis.query.request.certifier),
        study=report.origin.study,
        made=datetime.now().astimezone(),
        versions={"intervalprop": version("intervalprop"), "PyTorch": torch.__version__},
        is_curve=report.schema.coordinates.shape[1] == 1,
        few=_FEW,
        worst=_WORST,
        most=_MOST,
        digits=digits,
        names=names,
        pictures=pictures,
        place=place,
        Scale=Scale,
    )
    environment.filters.update(counted=counted, checksum=_checksum, modified=_modified)
    return environment


def _checksum(path: Path) -> str:
    """Of a folder of arrays, that of its files in the order of their names."""
    digest = hashlib.sha256()
    for part in sorted(filter(Path.is_file, path.iterdir())) if path.is_dir() else [path]:
        with part.open("rb") as file:
            hashlib.file_digest(file, lambda: digest)
    return digest.hexdigest()


def _modified(path: Path) -> str:
    return f"{datetime.fromtimestamp(path.stat().st_mtime):%Y-%m-%d %H:%M}"
