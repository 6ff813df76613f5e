"""A day's joint errors as plain arrays, from which they can be drawn later.

Each part of the error has a name that is the same on every day, and that seeds its draws. The names
of persistent parts begin with `PERSISTENT`. A part's arrays are stored as `name/key`.

| Part | Keys |
|---|---|
| White noise | `sd` (targets,) |
| Low rank | `loadings` (targets, rank) |
| A field | `sd`; `terms`, the fields of its `TwoScale`; `readings` (readings, 6), their position, |
| | feature, gap and noise variance; and the targets' `feature` and `gap`, unless all are zero |

`sd` and `loadings` are in units of the targets' whole sd.
"""

from dataclasses import fields

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.covariances.two_scale import TwoScale, featureless
from downscaler.stats.joint.covariance import stationary
from downscaler.stats.joint.errors import JointErrors, KrigedField, LowRankError
from downscaler.stats.kriging.neighbours import scattered

PERSISTENT, NOISE = "lasting ", "noise"
_SURVEYED, _BLOCK = 512, 4096  # targets that stand for all; and that are projected together
_NEGLIGIBLE = 1e-3  # of a target's variance


def rank(targets: int) -> int:
    """How many columns of loadings are kept: about a million numbers, in 8 to 128 columns."""
    return int(np.clip(2**20 // max(targets, 1), 8, 128))


def stored_errors(joint: JointErrors, xyz: np.ndarray) -> dict[str, np.ndarray]:
    """The arrays of the table above, for targets at `xyz` (targets, 3), in km."""
    parts = {NOISE: {"sd": np.sqrt(joint.noise) / joint.sd}}
    if joint.site.any():
        parts[f"{PERSISTENT}site"] = {"sd": np.sqrt(joint.site) / joint.sd}
    kriged = {f"layer {number}": field for number, field in enumerate(joint.fields)}
    for number, error in enumerate(joint.low_rank):
        loadings, rest = _reduced(error, xyz, joint.sd)
        parts[PERSISTENT * error.persistent + f"common {number}"] = {"loadings": loadings}
        kriged |= {f"rest {number}": rest} if rest else {}
    for name, field in kriged.items():
        two_scale, read = field.covariance.two_scale, field.readings
        of_targets = {"feature": field.targets.feature, "gap": field.targets.gap}
        parts[PERSISTENT * field.persistent + name] = {
            "sd": field.scale * np.sqrt(field.variance) / joint.sd,
            "terms": np.array([getattr(two_scale, term.name) for term in fields(TwoScale)]),
            "readings": np.column_stack([read.xyz, read.feature, read.gap, field.noise]),
        } | {key: array for key, array in of_targets.items() if array.any()}
    return {
        f"{name}/{key}": array if key in ("terms", "readings") else array.astype(np.float32)
        for name, arrays in parts.items()
        for key, array in arrays.items()
    }


def _reduced(
    error: LowRankError, xyz: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, KrigedField | None]:
    """The leading directions, and an exponential field for whatever they leave."""
    count, width = len(xyz), rank(len(xyz))

    def at(rows: np.ndarray) -> np.ndarray:
        picks = sparse.csr_array((1 / sd[rows], rows, np.arange(len(rows) + 1)), (len(rows), count))
        return error.sums(picks)

    keys = scattered(xyz)
    survey = np.argsort(keys, kind="stable")[:_SURVEYED]
    surveyed = at(survey)
    directions = np.linalg.svd(surveyed, full_matrices=False)[2][:width].T
    # Turned towards a pattern that depends on the places alone, so that the days' columns agree.
    pattern = np.sin(np.outer(keys[survey], 1e4 * np.sqrt(np.arange(2, width + 2))))
    left, _, right = np.linalg.svd((surveyed @ directions).T @ pattern, full_matrices=False)
    turned = directions @ (left @ right)
    blocks = np.array_split(np.arange(count), count // _BLOCK + 1)
    loadings = np.vstack([at(rows) @ turned for rows in blocks])
    rest = np.maximum(error.variance / sd**2 - (loadings**2).sum(axis=1), 0.0)
    if rest.max() < _NEGLIGIBLE or count < 2:
        return loadings, None

    km, near = KDTree(xyz).query(xyz[survey], [k for k in (2, 4, 8, 16, 64, 256) if k <= count])
    unexplained = surveyed - surveyed @ directions @ directions.T
    seen = np.column_stack([(unexplained * at(rows)).sum(axis=1) for rows in near.T])
    sizes, ranges_km = np.sqrt(rest[survey, None] * rest[near]), np.geomspace(1, 1e4, 60)
    range_km = min(ranges_km, key=lambda r: ((seen - sizes * Exponential(r)(km)) ** 2).sum())
    covariance, unread = stationary(Exponential(range_km), 1.0), (featureless(xyz[:0]), np.empty(0))
    variance, scale = np.ones(count), sd * np.sqrt(rest)
    field = KrigedField(covariance, *unread, featureless(xyz), variance, scale, error.persistent)
    return loadings, field
