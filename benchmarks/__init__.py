"""What Headcount costs. `make bench` runs these, and docs/performance.md has the figures."""

import os

# As in the daemons: the filters' matrices are too small for threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
