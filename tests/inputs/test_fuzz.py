"""Damaged input gives a result or a PatchelmError: no other exception, and no warning from NumPy."""

from contextlib import suppress
from random import Random

import pytest
from inputs.mutations import formula, mutated
from inputs.samples import SAMPLES

import patchelm as pe

pytestmark = pytest.mark.filterwarnings("ignore::patchelm.errors.PatchelmWarning", "error::RuntimeWarning")


@pytest.mark.parametrize("ending", SAMPLES)
def test_damaged_files(tmp_path, ending):
    random, path, read = Random(0), tmp_path / f"a.{ending}", 0
    for _ in range(30):
        path.write_text(mutated(SAMPLES[ending], random), encoding="utf-8")
        with suppress(pe.PatchelmError):
            read += pe.read(path) is not None
    assert 0 < read < 30  # the damage is neither always fatal nor always harmless


def test_senseless_formulas():
    random, mesh, solved = Random(0), pe.box([[0, 1], [0, 1]]), 0
    for _ in range(40):
        with suppress(pe.PatchelmError):
            pe.solve(pe.Problem(mesh, f"-lap(u) = {formula(random)}", {"all": "u = 0"}, {"k": 2}), nodes=4)
            solved += 1
    assert 0 < solved < 40


@pytest.mark.parametrize(
    ("ending", "old", "new", "words"),
    [
        ("wkt", "2 1,", "2 nan,", r"at \(2, nan\)"),
        ("wkt", "2 2.5", "1e200 2.5", r"at \(1e\+200, 2.5\)"),
        ("msh", "1 -1.5 0 0", "1 -1.5 0 1e200", r"at \(-1.5, 0.0, 1e\+200\)"),
        ("msh", "1 -1.5 0 0", "1e999 -1.5 0 0", "Nodes"),
        ("msh", "1 -1.5 0 0", "1.5 -1.5 0 0", "Nodes"),
        ("toml", "-1.5, 2", "-1.5, 1e200", r"box\[0\]\[1\] is 1e\+200"),
        ("toml", "[[0.25], 1]", "[[" + "9" * 400 + "], 1]", "too many digits"),
    ],
)
def test_numbers_out_of_range(tmp_path, ending, old, new, words):
    (path := tmp_path / f"a.{ending}").write_text(SAMPLES[ending].replace(old, new), encoding="utf-8")
    with pytest.raises(pe.PatchelmError, match=words):
        pe.read(path)
