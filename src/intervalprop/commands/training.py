"""`fit`, `validate`, `test` and `predict`, whose settings Lightning's parser reads."""

import argparse
from pathlib import Path

from intervalprop.commands.options import Add, Command, add_trust, refuse_missing
from intervalprop.config.arguments import options_in, sorted_out
from intervalprop.config.bundled import BUNDLED, find_config
from intervalprop.config.short_options import SHORT, FitCommand, expanded
from intervalprop.errors import InputError

COMMANDS = {
    "fit": "choose and fit a model to a file of runs, or train a config",
    "validate": "score a checkpoint on the validation split",
    "test": "score a checkpoint on the test split, or on a file of other runs",
    "predict": "write a checkpoint's bounds for the test split",
}
_FIT_USAGE = """\
intervalprop fit RUNS --outputs A,B [-o model.ckpt] [options]
       intervalprop fit --config CONFIG [settings]
       intervalprop fit --ckpt_path RUN/last.ckpt"""
_SETTINGS = """\
Any setting of a config can follow, such as:
  --data.path runs.csv --data.outputs stress,mass --data.n_train 100
  --model.optimizer.lr 0.003 --trainer.max_epochs 100 --seed_everything 1
  --trainer.default_root_dir FOLDER     write there instead of mlruns/
After a --config, --print_config lists its settings as YAML, and --help-all describes them.
"""


def declare(command: Command) -> None:
    style = {"epilog": _SETTINGS, "formatter_class": argparse.RawDescriptionHelpFormatter}
    for name, summary in COMMANDS.items():
        add = command(name, summary, usage=_FIT_USAGE if name == "fit" else None, **style)
        if name == "fit":
            _add_short_options(add)
        else:
            add("runs", nargs="?", metavar="RUNS", help="other runs than the model was fitted to")
        add("--config", help="a YAML file, or a bundled one such as poisson/crown; repeatable")
        add("--ckpt_path", help="a checkpoint, which brings its own config")
        add_trust(add)


def run(command: str, settings: list[str]) -> None:
    _refuse_mistakes(words := expanded(settings))
    if command == "fit":
        _check_output(words)
        from intervalprop.training.front_door import fit

        for news in fit(words):
            print(news, flush=True)
    else:
        _check_scoring(command, words)
        from intervalprop.training import scoring

        print(
            scoring.predict(settings) if command == "predict" else scoring.score(command, settings)
        )


def _refuse_mistakes(words: FitCommand) -> None:
    """Those that show without torch and Lightning, which take seconds to import."""
    configs = [find_config(name).resolve() for name in sorted_out(words.settings)[0]]
    given = {option: values[-1] for option, values, _ in options_in(words.settings) if values}
    refuse_missing(Path(given["--ckpt_path"]) if "--ckpt_path" in given else None, words.runs)
    # A user's own class may take any text for its path.
    is_ours = configs and all(it.parent == BUNDLED / "files" for it in configs)
    only_shows = {"--print_config", "--help-all"} & set(words.settings)
    if is_ours and not only_shows and "--data.path" in given and "--data" not in given:
        refuse_missing(None, Path(given["--data.path"]))
    words.keywords()


def _check_output(words: FitCommand) -> None:
    if (output := words.output) and (output.suffix.lower() != ".ckpt" or output.is_dir()):
        raise InputError(
            f"`fit` writes a model, so {output} must be a file that ends in .ckpt. Try "
            "-o model.ckpt, and give that to `propagate` for bounds."
        )


def _check_scoring(stage: str, words: FitCommand) -> None:
    if words.output or words.one_pass:
        raise InputError(f"`{stage}` takes neither -o nor --one-pass. Leave it out.")
    enough = "--ckpt_path", "--help-all", "--print_config"
    if not any(word.startswith(enough) for word in words.settings):
        raise InputError(f"`{stage}` needs a trained model: give --ckpt_path RUN/best.ckpt.")


def _add_short_options(add: Add) -> None:
    text = "a table or arrays of solver runs, or of intervals; a column may name result files"
    add("runs", nargs="?", metavar="RUNS", help=text)
    for option, (_, value, meaning) in SHORT.items():
        add(option, metavar=value, help=meaning)
    text = "then train a network that gives the model's bounds in microseconds a box"
    add("--one-pass", action="store_true", help=text)
    add("-o", "--output", metavar="FILE", help="save the model as this .ckpt file too")
