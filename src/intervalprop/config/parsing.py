"""From a command line, and any checkpoint that it names, to a method, data and trainer settings."""

import argparse
import inspect
import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from lightning import LightningDataModule, Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from intervalprop.config.arguments import normalised
from intervalprop.config.complaints import as_input_error, described
from intervalprop.config.stored import check_safe
from intervalprop.data import DataModule
from intervalprop.data.loaders import Loaders
from intervalprop.methods import BaseMethod
from intervalprop.model import checkpoint as checkpoints
from intervalprop.tracking import location

_TRAINER_DEFAULTS = {
    "max_epochs": 40,
    "devices": 1,
    "num_sanity_val_steps": 0,
    "enable_model_summary": False,
    "log_every_n_steps": 1,
}


@dataclass(frozen=True)
class Job:
    """A parsed command.

    Attributes:
        method: The LightningModule.
        data: The DataModule.
        trainer: The Trainer's arguments.
        config: All of it as plain data, without Lightning's own defaults.
        root: The folder of the store and the runs.
        ckpt_path: The checkpoint to start from, if any.
        header: That checkpoint's header; empty without one.
    """

    method: BaseMethod
    data: DataModule
    trainer: dict[str, Any]
    config: dict[str, Any]
    root: Path
    ckpt_path: Path | None
    header: dict[str, Any]


class _Parser(LightningCLI):
    """Stock LightningCLI, but for the Trainer, which is made once the run is known."""

    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.set_defaults({f"trainer.{key}": value for key, value in _TRAINER_DEFAULTS.items()})

    def instantiate_trainer(self, **kwargs: Any) -> Any:
        return dict(vars(self.config_init["trainer"]))


class _Help(_Parser):
    """Describes the settings of the classes that the config chose, and builds none of them."""

    def before_instantiate_classes(self) -> None:
        print(described(_dumped(self)))
        raise SystemExit(0)


def parse(args: Sequence[str], base: dict[str, Any] | None = None) -> Job:
    """`args` change the config of the checkpoint that they name, or else `base`."""
    own = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    own.add_argument("--ckpt_path", type=Path)
    own.add_argument("--trust", action="store_true")
    own.add_argument("--help-all", action="store_true")
    try:
        known, rest = own.parse_known_args(args)
        header = checkpoints.read(known.ckpt_path)[checkpoints.HEADER] if known.ckpt_path else {}
        stored = header.get("config", base)
        if "config" in header and not known.trust:
            check_safe(stored)
        if known.help_all and not rest and not stored:
            print("These are the settings of files/auto. Give --config to see another's.\n")
            rest = ["--config", "files/auto"]
        rest = normalised(rest, stored)
        logging.getLogger("lightning.fabric").setLevel(logging.WARNING)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*args parameter is intended.*")
            cli = (_Help if known.help_all else _Parser)(
                BaseMethod,
                LightningDataModule,
                args=rest,
                run=False,
                subclass_mode_model=True,
                subclass_mode_data=True,
                save_config_callback=None,
                seed_everything_default=0,
                auto_configure_optimizers=False,
                load_from_checkpoint_support=False,
                parser_kwargs={"exit_on_error": False, "prog": "intervalprop fit"},
            )
    except (argparse.ArgumentError, ValueError, TypeError) as error:
        raise as_input_error(error) from error

    trainer: Any = cli.trainer
    run_id = header.get("run_id")
    inferred = run_id and location.root_of(known.ckpt_path, run_id)
    root = Path(trainer["default_root_dir"] or inferred or location.DEFAULT_ROOT)
    data = cli.datamodule
    data = data if isinstance(data, DataModule) else Loaders.of_module(data)
    data.cache_dir, data.trust = root / "cache", known.trust
    # Without --ckpt_path, a method restores only what it has just written.
    cli.model.trust = known.trust or not known.ckpt_path
    return Job(cli.model, data, trainer, _plain(cli), root, known.ckpt_path, header)


def _dumped(cli: LightningCLI) -> dict[str, Any]:
    return yaml.safe_load(cli.parser.dump(cli.config, skip_unset=False, skip_validation=True))


def _plain(cli: LightningCLI) -> dict[str, Any]:
    """Lightning's defaults are left out, so that the config outlives options that it drops."""
    config = _dumped(cli)
    stock = inspect.signature(Trainer).parameters
    config["trainer"] = {
        key: value
        for key, value in config["trainer"].items()
        if key != "default_root_dir" and (key in _TRAINER_DEFAULTS or value != stock[key].default)
    }
    return config
