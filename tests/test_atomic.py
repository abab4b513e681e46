from pathlib import Path

import pytest

from intervalprop import atomic


@pytest.mark.parametrize(("refusals", "content"), [(3, "new"), (100, "old")])
def test_a_passing_lock_is_outwaited_and_a_lasting_one_named(
    tmp_path, monkeypatch, refusals, content
):
    target, replace, left = tmp_path / "best.ckpt", Path.replace, iter(range(refusals))
    target.write_text("old")

    def scanned(self, other):
        if next(left, None) is not None:
            raise PermissionError(13, "The file is being used by another process")
        return replace(self, other)

    monkeypatch.setattr(Path, "replace", scanned)
    monkeypatch.setattr(atomic.time, "sleep", lambda _: None)
    try:
        with atomic.replacing(target) as scratch:
            scratch.write_text("new")
    except PermissionError as error:
        assert "best.ckpt. If another program has it open" in str(error)  # noqa: PT017
    assert [path.read_text() for path in tmp_path.iterdir()] == [content]
