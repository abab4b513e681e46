import json
import re
import shlex

import pandas as pd
import pytest
from support import cli

from intervalprop.config.complaints import PATTERNS
from intervalprop.config.parsing import parse
from intervalprop.emulation import CAUTION
from intervalprop.errors import InputError


@pytest.mark.parametrize(
    ("options", "outputs"),
    [
        ("--data.outputs y --data.outputs b", ["y", "b"]),
        ("--data.outputs y,b --data.init_args.outputs=['S: Mises']", ["y", "b", "S: Mises"]),
        ("--data.outputs y b", ["y", "b"]),
        ("--data.outputs [y, b]", ["y", "b"]),
        ("--data.outputs 'S: Mises'", ["S: Mises"]),
    ],
)
def test_every_output_that_is_named_counts_wherever_the_config_stands(tmp_path, options, outputs):
    table = pd.DataFrame(dict.fromkeys(["a", "b", "y", "S: Mises"], range(0, 20, 2)))
    table.to_csv(path := tmp_path / "a.csv", index=False)
    job = parse(shlex.split(f"--data.path {path} {options} --config files/table"))
    assert job.data.splits.schema.outputs == outputs
    (tmp_path / "saved.yaml").write_text(json.dumps(job.config))
    assert parse(["--config", f"{tmp_path}/saved.yaml"]).data.splits.schema.outputs == outputs


def test_the_full_help_describes_the_chosen_classes(capsys):
    for config in ("", "--config files/field"):
        with pytest.raises(SystemExit, match="0"):
            cli(f"fit {config} --help-all")
    text = " ".join(capsys.readouterr().out.split())
    assert f"--model.caution {CAUTION} The allowance" in text
    assert "--data.path null The file, or a folder" in text
    assert "--model.backbone.trunk [128, 128] The width" in text
    assert "--trainer.max_epochs 80 Stop training" in text


def test_commas_alone_make_a_list_and_text_keeps_its_commas():
    options = "--model.backbone.hidden 8,4 --data.problem.splits=30,4,3 --trainer.devices=0,1"
    job = parse(["--config", "regression/naive", *options.split()])
    assert list(job.method.surrogate.backbone.hidden) == [8, 4]
    assert (tuple(job.data.problem.splits), job.trainer["devices"]) == ((30, 4, 3), [0, 1])
    job = parse(
        ["--config", "files/auto", "--data.path", "1,2", "--model.candidates", "Linear,Kriging"]
    )
    assert [type(it).__name__ for it in job.method.candidates] == ["Linear", "Kriging"]
    assert job.data.path == "1,2"


@pytest.mark.parametrize(
    ("options", "patterns"),
    [
        ("--data.problem.sensor 3", {"key", "unknown", "owner", "noise"}),
        ("--model.backbone.branch 128", {"type", "value"}),
        ("--model.backbone Magic", {"no class"}),
        ("--nonsense 1", {"stray"}),
        ("--data.n_train", {"no value"}),
    ],
)
def test_the_installed_parser_still_complains_in_the_words_that_we_read(options, patterns):
    with pytest.raises(InputError) as refused:
        parse(["--config", "poisson/naive", *options.split()])
    text = str(refused.value.__cause__)
    assert patterns <= {name for name, pattern in PATTERNS.items() if re.search(pattern, text)}
