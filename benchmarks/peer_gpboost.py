"""GPBoost's Vecchia fit and prediction of one day: `python peer_gpboost.py DAY.npz` prints JSON.

It has 20 neighbours, every core, and its data in memory.
"""

import json
import sys
import time

import gpboost
import numpy as np


def main(day: dict[str, np.ndarray]) -> dict[str, float]:
    design, at = (
        np.column_stack([np.ones(len(day[name])), day[name]])
        for name in ("site_drift", "target_drift")
    )
    start = time.perf_counter()
    model = gpboost.GPModel(
        gp_coords=day["sites"].T, cov_function="exponential", gp_approx="vecchia", num_neighbors=20
    )
    model.fit(y=day["observed"], X=design)
    fitted = time.perf_counter()
    predicted = model.predict(gp_coords_pred=day["targets"].T, X_pred=at, predict_var=True)
    if not np.isfinite(predicted["var"]).all():
        raise SystemExit("GPBoost gave values that are not finite.")
    return {"fit": fitted - start, "predict": time.perf_counter() - fitted}


if __name__ == "__main__":
    print(json.dumps(main(dict(np.load(sys.argv[1])))))
