"""The choice of coupling."""

from __future__ import annotations

import math

from patchelm.solver.conforming import Conforming
from patchelm.solver.conforming.basis import default_features
from patchelm.solver.grid import Grid
from patchelm.solver.model.model import Model
from patchelm.solver.options import Options
from patchelm.solver.system import System


def discretise(model: Model, grid: Grid, options: Options) -> System:
    """The system that the options ask for. What has no weak form in first derivatives is collocated in any case."""
    if options.coupling == "conforming" and model.fits_weak_form:
        return Conforming(model, grid, options)
    from patchelm.solver.collocation import Collocation

    return Collocation(model, grid, options)


def expected_unknowns(model: Model, grid: Grid, options: Options) -> int:
    """About how many unknowns `discretise` would give, without building anything."""
    total = 0.0
    for block in grid.blocks:
        inner = math.prod(count - 2 for count in block.shape)
        shared = math.prod(count - 1 for count in block.shape) - inner
        total += len(block) * (shared + (default_features(block.shape) if options.method == "elm" else inner))
    return int(total * model.components)
