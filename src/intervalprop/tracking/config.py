"""From a command line, and any checkpoint that it names, to a method, data and trainer settings."""

import argparse
import inspect
import json
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from lightning import Trainer
from lightning.pytorch.cli import LightningArgumentParser, LightningCLI

from intervalprop.data import DataModule
from intervalprop.errors import InputError
from intervalprop.methods import Method
from intervalprop.model import checkpoint as checkpoints
from intervalprop.tracking import location
from intervalprop.tracking.bundled import find_config, read_yaml
from intervalprop.tracking.stored_config import check_safe

_NAME_LISTS = ("--data.inputs", "--data.outputs")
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

    method: Method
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


def parse(args: Sequence[str]) -> Job:
    own = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    own.add_argument("--ckpt_path", type=Path)
    own.add_argument("--trust", action="store_true")
    try:
        known, rest = own.parse_known_args(args)
        header = checkpoints.read(known.ckpt_path)[checkpoints.HEADER] if known.ckpt_path else {}
        rest = _normalised(rest)
        if stored := header.get("config"):
            if not known.trust:
                check_safe(stored)
            rest = ["--config", json.dumps(stored), *rest]
        elif not any(
            arg.startswith(("-c", "--config", "--model", "--help", "--data")) for arg in rest
        ):
            raise InputError("Give a config, such as --config poisson/naive.")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*args parameter is intended.*")
            cli = _Parser(
                Method,
                DataModule,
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
        raise _as_input_error(error) from error

    trainer: Any = cli.trainer
    run_id = header.get("run_id")
    inferred = run_id and location.root_of(known.ckpt_path, run_id)
    root = Path(trainer["default_root_dir"] or inferred or location.DEFAULT_ROOT)
    cli.datamodule.cache_dir = root / "cache"
    return Job(cli.model, cli.datamodule, trainer, _plain(cli), root, known.ckpt_path, header)


def _normalised(args: list[str]) -> list[str]:
    """With each config found, and lists of column names kept from being read as YAML."""
    found: list[str] = []
    for arg in args:
        option, equals, value = arg.partition("=")
        if equals and option in ("-c", "--config", *_NAME_LISTS):
            found.append(option)
            arg = value
        if found[-1:] in (["-c"], ["--config"]):
            arg = _checked_config(find_config(arg))
        elif found and found[-1] in _NAME_LISTS and arg.startswith("[") and arg.endswith("]"):
            arg = json.dumps(_names(arg))
        found.append(arg)
    return found


def _checked_config(path: Path) -> str:
    """The parser's own complaints do not say which file they are about."""
    if not isinstance(read_yaml(path), dict):
        raise InputError(f"{path} holds no settings. A run's config.yaml shows the form.")
    return str(path)


def _names(text: str) -> list[str]:
    """`[1,on,s [MPa]]` is three names."""
    with suppress(yaml.YAMLError):
        names = yaml.load(text, yaml.BaseLoader)
        if all(isinstance(name, str) for name in names):
            return names
    return text[1:-1].split(",")


def _plain(cli: LightningCLI) -> dict[str, Any]:
    """Lightning's defaults are left out, so that the config outlives options that it drops."""
    config = yaml.safe_load(cli.parser.dump(cli.config, skip_unset=False))
    stock = inspect.signature(Trainer).parameters
    config["trainer"] = {
        key: value
        for key, value in config["trainer"].items()
        if key != "default_root_dir" and (key in _TRAINER_DEFAULTS or value != stock[key].default)
    }
    return config


def _as_input_error(error: BaseException) -> InputError:
    """jsonargparse wraps our messages, and lists every type that it tried."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, InputError):
            return InputError(str(cause))
        cause = cause.__cause__
    lines = [line.strip().removeprefix("- ") for line in str(error).splitlines()]
    noise = re.compile(r"Does not validate|Subtypes:|Errors:|Given value type|.*NoneType.*|$")
    kept = list(dict.fromkeys(line for line in lines if not noise.match(line)))
    return InputError(" ".join(kept[:6])[:700] + " (--print_config lists the settings.)")
