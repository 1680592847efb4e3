"""A program that was written against a release keeps working."""

from importlib import import_module

import pytest

from tests.released.copies import RELEASES
from tests.released.make_release import refusal
from tests.released.surface import MODULES, breaks, draw, of
from tests.support import ROOT

PROMISED = ["f: takes a", "f: needs a", "f: takes b", "f: b is by default 1"]


def test_all_that_was_promised_is_still_there(tmp_path):
    present = draw(tmp_path, RELEASES)
    for release in RELEASES:
        assert of(release)
        assert not (found := breaks(of(release), present)), "\n".join([release.name, *found])


@pytest.mark.parametrize(
    ("version", "existing", "again", "is_refused"),
    [
        ("0.1.0", ["0.1.0"], True, True),
        ("0.2.0", ["0.1.0"], False, False),
        ("0.2.0", ["0.1.0", "0.2.0"], False, True),
        ("0.2.0", ["0.1.0", "0.2.0"], True, False),
        ("0.2.0", ["0.2.0", "0.10.0"], True, True),
    ],
)
def test_an_earlier_releases_folder_is_never_written(version, existing, again, is_refused):
    assert bool(refusal(version, existing, again)) == is_refused


@pytest.mark.parametrize(
    ("gone", "new", "is_break"),
    [
        ([], ["f: takes c", "f: c is by default 0"], False),
        ([], ["g: takes a", "g: needs a"], False),
        (["f: needs a"], ["f: a is by default 0"], False),
        ([], ["f: takes c", "f: needs c"], True),
        (["f: b is by default 1"], ["f: b is by default 2"], True),
        (["f: takes b"], [], True),
    ],
)
def test_only_what_would_stop_a_program_is_a_break(gone, new, is_break):
    assert bool(breaks(PROMISED, [*(set(PROMISED) - set(gone)), *new])) == is_break


@pytest.mark.parametrize("module", MODULES)
def test_the_manual_lists_each_public_name(module):
    page = (ROOT / "docs/compatibility.md").read_text(encoding="utf-8")
    (row,) = (line for line in page.splitlines() if line.startswith(f"| `{module}` |"))
    if "models.md#" in row:
        row = (ROOT / "docs/models.md").read_text(encoding="utf-8")
    assert not [name for name in import_module(module).__all__ if f"`{name}`" not in row]
