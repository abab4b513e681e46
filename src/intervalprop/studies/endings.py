"""Why a study stopped, in words."""

from intervalprop.errors import InputError, counted
from intervalprop.studies.choosing.outlook import Outlook
from intervalprop.studies.running.campaign import Campaign


def of(campaign: Campaign, outlook: Outlook, settled: bool) -> tuple[bool, str]:
    """Whether it converged, and what to tell the user. `settled`: no useful run is left."""
    tolerance, runs = campaign.settings.tolerance, counted(campaign.spent, "run")
    gap = f"the bounds exceed what was attained by {outlook.gap_in_words} of the width"
    converged = settled and outlook.gap <= tolerance
    if converged:
        text = f"Converged after {runs}: {gap}."
    elif not settled:
        unchecked = ", which is not yet checked" * (outlook.gap <= tolerance)
        text = (
            f"Not converged: the budget of {runs} is spent, and {gap}{unchecked}. To go on, "
            "raise `budget` and run the same command again."
        )
    elif len(outlook.evidence.failed):
        text = f"Not converged after {runs}: {gap}, but only where the solver fails."
    else:
        text = f"Not converged after {runs}: {gap}, and more runs would not change that."
    return converged, " ".join([text, *_cautions(campaign, outlook)])


def without_model(campaign: Campaign) -> InputError:
    failed, good = campaign.ledger.having("failed"), campaign.ledger.having("ok")
    if failed and not good:
        run = failed[-1]
        which = "The first run" if len(failed) == 1 else f"The first {len(failed)} runs all"
        said = f" It said:\n{words}" if (words := run.last_words()) else ""
        return InputError(
            f"{which} failed. Mend the cause, and run the same command again. In {run.folder}, "
            f"{run.reason}.{said}"
        )
    return InputError(
        f"Too few runs gave results for a model: {len(good)} of {campaign.spent}. They are kept; "
        "raise `budget` and run the same command again."
    )


def _cautions(campaign: Campaign, outlook: Outlook) -> list[str]:
    cautions, schema = [], outlook.emulator.schema
    if failed := len(outlook.evidence.failed):
        first = "".join(f" ({cause})" for cause in campaign.ledger.failures()[:1])
        cautions.append(
            f"Part of the box could not be run: {counted(failed, 'run')} failed{first}. The "
            "bounds there rest on the model alone."
        )
    if still := [name for name, it in zip(schema.outputs, outlook.widest, strict=True) if not it]:
        cautions.append(
            f"Every run gave the same {', '.join(still)}: check that the inputs reach the solver."
        )
    return cautions
