"""Settings for every test: one BLAS thread, since the tests run in parallel, and no display."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["MPLBACKEND"] = "Agg"
