"""A day's joint errors as plain arrays, from which they can be drawn later.

Each part has a name that is the same on every day. Its arrays are `name/key`, in units of the
targets' whole sd. A part is white noise, with an `sd`; a field, which has `terms` too; or
`loadings`. The names of those that last begin with `LASTS`.
"""

from dataclasses import astuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from downscaler.stats.covariances.correlation import Exponential
from downscaler.stats.joint.errors import JointErrors, KrigedField, LowRankError, plain, stationary
from downscaler.stats.vecchia.neighbours import scattered

Recipe = dict[str, np.ndarray]
LASTS, NOISE = "lasting ", "noise"
_SURVEYED, _BLOCK = 512, 4096
_NEGLIGIBLE = 1e-3  # of a target's variance


def rank(targets: int) -> int:
    """Of the loadings that are kept."""
    return int(np.clip(2**20 // max(targets, 1), 8, 128))


def recipe_of(joint: JointErrors, xyz: np.ndarray) -> Recipe:
    parts = {NOISE: {"sd": np.sqrt(joint.noise) / joint.sd}}
    if joint.site.any():
        parts[f"{LASTS}site"] = {"sd": np.sqrt(joint.site) / joint.sd}
    layers = {f"layer {number}": one for number, one in enumerate(joint.layers)}
    for number, common in enumerate(joint.common):
        loadings, rest = _reduced(common, xyz, joint.sd)
        parts[LASTS * common.lasts + f"common {number}"] = {"loadings": loadings}
        layers |= {f"rest {number}": rest} if rest else {}
    for name, layer in layers.items():
        covariance, readings, targets = layer.covariance, layer.readings, layer.targets
        part = parts[LASTS * layer.lasts + name] = {
            "sd": layer.scale * np.sqrt(layer.variance) / joint.sd,
            "terms": np.array(astuple(covariance)[:-1]),
            "readings": np.column_stack(
                [readings.xyz, readings.feature, readings.gap, layer.noise]
            ),
        }
        part |= {key: one for key in ("feature", "gap") if (one := getattr(targets, key)).any()}
    return {
        f"{name}/{key}": one if key in ("terms", "readings") else one.astype(np.float32)
        for name, part in parts.items()
        for key, one in part.items()
    }


def _reduced(
    common: LowRankError, xyz: np.ndarray, sd: np.ndarray
) -> tuple[np.ndarray, KrigedField | None]:
    """The leading directions, and an exponential field for whatever they leave."""
    count, width = len(xyz), rank(len(xyz))

    def at(rows: np.ndarray) -> np.ndarray:
        picks = sparse.csr_array((1 / sd[rows], rows, np.arange(len(rows) + 1)), (len(rows), count))
        return common.sums(picks)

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
    rest = np.maximum(common.variance / sd**2 - (loadings**2).sum(axis=1), 0.0)
    if rest.max() < _NEGLIGIBLE or count < 2:
        return loadings, None

    km, others = KDTree(xyz).query(xyz[survey], [k for k in (2, 4, 8, 16, 64, 256) if k <= count])
    unexplained = surveyed - surveyed @ directions @ directions.T
    seen = np.column_stack([(unexplained * at(rows)).sum(axis=1) for rows in others.T])
    sizes, ranges_km = np.sqrt(rest[survey, None] * rest[others]), np.geomspace(1, 1e4, 60)
    range_km = min(ranges_km, key=lambda one: ((seen - sizes * Exponential(one)(km)) ** 2).sum())
    covariance, none = stationary(Exponential(range_km), 1.0), np.empty(0)
    ones, scale = np.ones(count), sd * np.sqrt(rest)
    return loadings, KrigedField(
        covariance, plain(xyz[:0]), none, plain(xyz), ones, scale, common.lasts
    )
