"""`fit`, `validate`, `test` and `predict`, whose settings Lightning's parser reads."""

import argparse

from intervalprop.commands.options import Add, Command, add_trust, refuse_missing
from intervalprop.config.short_options import SHORT, expanded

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
    if command == "fit":
        refuse_missing(None, expanded(settings).runs)
        from intervalprop.training.fitting import fit

        for news in fit(settings):
            print(news, flush=True)
    else:
        from intervalprop.training import scoring

        print(
            scoring.predict(settings) if command == "predict" else scoring.score(command, settings)
        )


def _add_short_options(add: Add) -> None:
    text = "a table or arrays of solver runs, or of intervals; a column may name result files"
    add("runs", nargs="?", metavar="RUNS", help=text)
    for option, (_, value, meaning) in SHORT.items():
        add(option, metavar=value, help=meaning)
    text = "then train a network that gives the model's bounds in microseconds a box"
    add("--one-pass", action="store_true", help=text)
    add("-o", "--output", metavar="FILE", help="save the model as this .ckpt file too")
