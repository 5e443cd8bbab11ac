"""The choice of coupling."""

from __future__ import annotations

from patchelm.solver.conforming import Conforming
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
