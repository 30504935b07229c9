"""Monte Carlo studies and timings. Run one with `python -m benchmarks.NAME`.

Each writes its tables into the manual. Every process uses one BLAS thread. A module without a
`main` holds designs or helpers that the studies share.
"""

import os

for _library in ("OPENBLAS", "OMP", "MKL"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"
