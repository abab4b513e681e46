"""`fit`, `validate`, `test` and `predict`, whose settings Lightning's parser reads."""

import argparse

from intervalprop.commands.options import Command, add_trust

COMMANDS = {
    "fit": "train, or resume from --ckpt_path, then score the best checkpoint",
    "validate": "score a checkpoint on the validation split",
    "test": "score a checkpoint on the test split",
    "predict": "write a checkpoint's bounds for the test split",
}
_SETTINGS = """\
Any setting of a config can follow, such as:
  --data.path runs.csv --data.outputs '[stress,mass]' --data.n_train 100
  --model.optimizer.lr 0.003 --trainer.max_epochs 100 --seed_everything 1
  --trainer.default_root_dir FOLDER     write there instead of mlruns/
After a --config, --print_config lists its settings as YAML, and --help-all describes them.
"""


def declare(command: Command) -> None:
    for name, summary in COMMANDS.items():
        add = command(
            name, summary, epilog=_SETTINGS, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        add("--config", help="a YAML file, or a bundled one such as poisson/crown; repeatable")
        add("--ckpt_path", help="a checkpoint, which brings its own config")
        add_trust(add)


def run(command: str, settings: list[str]) -> None:
    from intervalprop.commands import stages

    stages.run(command, settings)
