"""PyKrige's universal kriging of one day: `python peer.py DAY.npz` prints its times as JSON.

It is given the true variogram and data in memory, so it reads, fits and writes nothing.
"""

import json
import sys
import time

import numpy as np
from pykrige.uk import UniversalKriging

# Each call inverts the kriging matrix again, so chunks are as large as about 2 GB allows.
CHUNK_ELEMENTS = 50_000_000


def krige(day: dict[str, np.ndarray]) -> dict[str, float]:
    """Seconds to set up, and seconds to predict the mean and variance at every target."""
    start = time.perf_counter()
    # The constructor always cross-validates the variogram, which is why it is timed apart.
    kriging = UniversalKriging(
        *day["sites"],
        day["observed"],
        variogram_model="exponential",
        variogram_parameters=dict(zip(("psill", "range", "nugget"), day["variogram"], strict=True)),
        drift_terms=["specified"],
        specified_drift=[day["site_drift"]],
    )
    ready = time.perf_counter()
    points = np.vstack([day["targets"], day["target_drift"]])
    chunks = -(-points.shape[1] * day["observed"].size // CHUNK_ELEMENTS)
    # Universal kriging has two backends, and the other is a Python loop.
    results = [
        kriging.execute("points", x, y, backend="vectorized", specified_drift_arrays=[drift])
        for x, y, drift in np.array_split(points, chunks, axis=1)
    ]
    end = time.perf_counter()
    if not all(np.isfinite(np.asarray(result)).all() for result in results):
        raise SystemExit("PyKrige gave values that are not finite.")
    return {"setup": ready - start, "predict": end - ready}


if __name__ == "__main__":
    print(json.dumps(krige(dict(np.load(sys.argv[1])))))
