"""Speed, accuracy and endurance. Each module prints its figures beside their targets."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
