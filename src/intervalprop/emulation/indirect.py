"""The model of a peak, by way of the field behind it."""

import torch

from intervalprop.emulation.assessment import Assessed, reassess
from intervalprop.emulation.folds import Rows
from intervalprop.emulation.peak import Peak
from intervalprop.emulation.reduction import Results
from intervalprop.emulation.registration import Fitter, aligned
from intervalprop.emulation.regressor import Features
from intervalprop.emulation.tuning_of_forms import PEAKS
from intervalprop.files.results.result import Behind


def through_field(
    direct: Assessed, y: Results, behind: Behind, u: Features, fit: Fitter
) -> Assessed:
    """Preferred to the `direct` model of the peaks `y`, since it also sees a place that rises
    faster than the others and has not yet been the highest."""
    values = torch.from_numpy(behind.values).double()
    signed = (behind.sign * values).nan_to_num(-torch.inf)
    if not signed.amax(1, keepdim=True).equal(behind.sign * y):  # It is that of several steps.
        return direct
    nodes = _contenders(signed)
    if len(nodes) < 2 or not y.std() > 0:
        return direct
    fields = [field := fit("field", values[:, nodes])]
    if (
        behind.axis is not None
        and len(behind.axis) <= PEAKS.most_of_a_curve
        and values.isfinite().all()
    ):
        curve = aligned(field, values, torch.from_numpy(behind.axis), u, fit)
        fields.append(curve)
    peaks = (
        reassess(
            Peak(it.response, behind.sign, y.new_zeros(1), float(y.std())),
            [it],
            y,
            f"the peak of its field, by {it.fit.model}",
        )
        for it in fields
    )
    best = min(peaks, key=lambda it: it.fit.error)
    fair = (
        best.fit.error < PEAKS.preference * direct.fit.error
        or best.fit.relative < PEAKS.slight_error
    )
    return best if fair else direct


def _contenders(signed: Results) -> Rows:
    """The nodes that were the highest in some run, and those that come nearest to it."""
    below = signed - signed.amax(1, keepdim=True)
    hope = (below.mean(0) + PEAKS.deviations * below.std(0)).maximum(below.amax(0))
    hope = hope.masked_fill(below.amax(0) == 0, torch.inf).where(
        below.isfinite().all(0), -torch.inf
    )
    order = hope.argsort(descending=True)[: PEAKS.most_nodes]
    return order[hope[order] > -PEAKS.deviations * signed.amax(1).std()].sort().values
