"""The likelihood of independent replicates of one spatial regression, such as days.

Replicates with nearly the same sites share one factorisation of V = R + κI. For each, the sites
that it lacks are projected out again, which is exact and costs little when they are few.

Z is [X, y]. The watched observations are those whose regressor a sampler will move.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.spatial.distance import cdist

from downscaler.stats.covariances.cholesky import invert
from downscaler.stats.covariances.correlation import Correlation

_SMALL = 60  # up to this many sites, one factorisation serves however many are missing
_LARGE = 500  # above this many sites, what the missing ones take away is summed in single precision
_MOST_MISSING = 0.3  # of a group's sites; a replicate that lacks more is cheaper in a new group
_MOST_COUPLINGS = 100_000_000  # pairs of watched observations, which take gigabytes


@dataclass(frozen=True)
class Replicate:
    """Positions (observations, 3) in km, X (observations, regressors) and y (observations,)."""

    xyz: np.ndarray
    design: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Factor:
    """With Z = [X, y], summed over the replicates: log |V| and ZᵀV⁻¹Z.

    `coupling` is V⁻¹ among the watched observations, and `information` is their rows of V⁻¹Z.
    """

    log_determinant: float
    forms: np.ndarray
    coupling: sparse.csr_array | None
    information: np.ndarray


@dataclass(frozen=True)
class Whitened:
    """A group's columns and watched sites, multiplied by L⁻¹, where V = L Lᵀ at all its sites.

    `columns` is (members, columns of Z, sites) and `watched` is (watched sites, sites). `lost` and
    `lost_watched` are their components along each member's missing sites: (members, most missing,
    columns of Z or watched sites). `log_determinant` is summed over the members.
    """

    members: list[int]
    xyz: np.ndarray
    log_determinant: float
    columns: np.ndarray
    lost: np.ndarray
    watched: np.ndarray
    lost_watched: np.ndarray

    @property
    def forms(self) -> np.ndarray:
        """ZᵀV⁻¹Z, as (members, columns of Z, columns of Z)."""
        return self.columns @ self.columns.mT - self.lost.mT @ self.lost

    @property
    def information(self) -> np.ndarray:
        """V⁻¹Z, as (members, watched sites, columns of Z)."""
        return self.watched @ self.columns.mT - self.lost_watched.mT @ self.lost

    @property
    def couplings(self) -> np.ndarray:
        """V⁻¹, as (members, watched sites, watched sites)."""
        return self.watched @ self.watched.T - self.lost_watched.mT @ self.lost_watched


@dataclass(frozen=True)
class Precisions:
    """What the gradient of a group's likelihood needs.

    `total` is V⁻¹ summed over the members, (sites, sites), with zeros where a site is missing.
    `information_vectors` is V⁻¹Z, (members, sites, columns of Z). `forms` is each ZᵀV⁻¹Z.
    """

    members: list[int]
    xyz: np.ndarray
    log_determinant: float
    forms: np.ndarray
    total: np.ndarray
    information_vectors: np.ndarray


@dataclass(frozen=True)
class _Group:
    members: list[int]
    xyz: np.ndarray
    distances_km: np.ndarray
    columns: np.ndarray  # replicates by columns by sites, zero at the missing ones
    missing: np.ndarray  # replicates by most missing, padded with -1
    watched_sites: np.ndarray
    # For each replicate: where its watched observations are in `watched_sites`, and overall.
    watched: list[tuple[np.ndarray, np.ndarray]]


def spacing(distances_km: np.ndarray) -> float:
    """About how far apart sites would stand if spread evenly, in km, given (sites, sites) km.

    It is 1.5 times the mean distance over √sites, and vast if all the sites coincide.
    """
    return 1.5 * distances_km.mean() / np.sqrt(len(distances_km)) if distances_km.any() else 1e6


def check_couplings(replicates: Sequence[Replicate], watched: np.ndarray) -> None:
    """Raise `MemoryError` if `Replicates` of these would hold too many pairs of watched sites."""
    if not len(watched):
        return
    sites = _number_sites(replicates)[1]
    owners = np.repeat(np.arange(len(sites)), list(map(len, sites)))[watched]
    seen = np.concatenate(sites)[watched]
    pairs = sum(
        len(members) * len(np.unique(seen[np.isin(owners, members)])) ** 2
        for members in _form_groups(sites)
    )
    if pairs > _MOST_COUPLINGS:
        raise MemoryError(
            f"too many observations lie within reach of the knots: they make {pairs:,} pairs, "
            f"and the limit is {_MOST_COUPLINGS:,}"
        )


class Replicates:
    """Replicates sorted into groups that share a factorisation. `size` counts observations."""

    def __init__(self, replicates: Sequence[Replicate], watched: np.ndarray) -> None:
        """`watched` lists observations, counted through all the replicates, in rising order."""
        check_couplings(replicates, watched)
        self.size = sum(len(replicate.values) for replicate in replicates)
        self._width, self._watched = replicates[0].design.shape[1] + 1, len(watched)
        xyz, sites = _number_sites(replicates)
        starts = np.cumsum([0, *map(len, sites)])
        bounds = np.searchsorted(watched, starts)
        self._groups = []
        for members in _form_groups(sites):
            union = np.unique(np.concatenate([sites[t] for t in members]))
            at = [np.searchsorted(union, sites[t]) for t in members]
            columns = np.zeros((len(members), self._width, len(union)))
            missing = np.full((len(members), len(union) - min(map(len, at))), -1)
            spans = [np.arange(bounds[t], bounds[t + 1]) for t in members]
            for k, t in enumerate(members):
                columns[k][:, at[k]] = np.vstack([replicates[t].design.T, replicates[t].values])
                missing[k, : len(union) - len(at[k])] = np.delete(np.arange(len(union)), at[k])
            watched_at = [at[k][watched[spans[k]] - starts[t]] for k, t in enumerate(members)]
            seen, group_xyz = np.unique(np.concatenate(watched_at)), xyz[union]
            places = [(np.searchsorted(seen, watched_at[k]), span) for k, span in enumerate(spans)]
            distances_km = cdist(group_xyz, group_xyz)
            group = _Group(members, group_xyz, distances_km, columns, missing, seen, places)
            self._groups.append(group)
        self._plan_coupling()

    def _plan_coupling(self) -> None:
        """Where each entry of the groups' flat blocks goes in `coupling` and `information`."""
        rows, columns, entries, self._information_rows = (
            [],
            [],
            [],
            np.empty(self._watched, dtype=int),
        )
        block = row = 0
        for group in self._groups:
            side = len(group.watched_sites)
            for local, overall in group.watched:
                rows.append(np.repeat(overall, len(overall)))
                columns.append(np.tile(overall, len(overall)))
                entries.append(block + (local[:, None] * side + local).ravel())
                self._information_rows[overall] = row + local
                block, row = block + side**2, row + side
        empty = np.empty(0, dtype=int)
        data, *where = (np.concatenate([empty, *pieces]) for pieces in (entries, rows, columns))
        self._pattern = sparse.csr_array((data, tuple(where)), (self._watched,) * 2)

    @property
    def distances_km(self) -> np.ndarray:
        """Between the sites of the largest group."""
        matrices = [group.distances_km for group in self._groups]
        return max(matrices, key=len, default=np.empty((0, 0)))

    def whitened(self, correlation: Correlation, ratio: float) -> list[Whitened]:
        """Each group's terms at V = R + κI, where κ is `ratio`, by a Cholesky factor."""
        return [_whiten(group, correlation, ratio) for group in self._groups]

    def precisions(self, correlation: Correlation, ratio: float) -> list[Precisions]:
        """Each group's terms at V = R + κI, where κ is `ratio`, by an inverse."""
        return [_precisions(group, correlation, ratio) for group in self._groups]

    def factor(self, correlation: Correlation, ratio: float) -> Factor:
        """All the replicates' terms at κ = `ratio`. Raises `LinAlgError` if V is near singular."""
        if not self._groups:
            return Factor(0.0, np.zeros((self._width,) * 2), None, np.empty((0, self._width)))
        groups = self.whitened(correlation, ratio)
        coupling, pattern = None, self._pattern
        if self._watched:
            values = np.concatenate([group.couplings.ravel() for group in groups])[pattern.data]
            coupling = sparse.csr_array((values, pattern.indices, pattern.indptr), pattern.shape)
        stacked = np.concatenate([group.information.reshape(-1, self._width) for group in groups])
        forms = np.sum([group.forms.sum(axis=0) for group in groups], axis=0)
        log_determinant = sum(group.log_determinant for group in groups)
        return Factor(log_determinant, forms, coupling, stacked[self._information_rows])


def _whiten(group: _Group, correlation: Correlation, ratio: float) -> Whitened:
    count, width, n = group.columns.shape
    matrix = correlation(group.distances_km)
    matrix.flat[:: n + 1] += ratio
    root, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    if failed:
        raise np.linalg.LinAlgError("the covariance is not positive definite")
    log_determinant = 2 * count * np.log(root.diagonal()).sum()
    whiten = lapack.dtrtri(root, lower=1, overwrite_c=1)[0]
    white = blas.dtrmm(1.0, whiten, group.columns.reshape(-1, n).T, lower=1)
    white, watched = white.T.reshape(count, width, n), whiten.T[group.watched_sites]

    padding = group.missing < 0
    absent = whiten.T[group.missing]
    absent[padding] = 0.0
    gram = absent @ absent.mT + padding[..., None] * np.eye(padding.shape[1])
    gram_root = np.linalg.cholesky(gram)
    log_determinant += 2 * np.log(np.diagonal(gram_root, axis1=1, axis2=2)).sum()
    overlaps = np.concatenate([absent @ white.mT, absent @ watched.T], axis=2)
    lost, lost_watched = np.split(np.linalg.solve(gram_root, overlaps), [width], axis=2)
    return Whitened(group.members, group.xyz, log_determinant, white, lost, watched, lost_watched)


def _precisions(group: _Group, correlation: Correlation, ratio: float) -> Precisions:
    count, _, n = group.columns.shape
    inverse = correlation(group.distances_km)
    inverse.flat[:: n + 1] += ratio
    log_determinant = count * invert(inverse)
    information = (group.columns.reshape(-1, n) @ inverse).reshape(group.columns.shape)
    losses = [np.empty((0, n))]
    for solved, missing in zip(information, group.missing, strict=True):
        if len(absent := missing[missing >= 0]):
            rows = inverse[absent]
            root = np.linalg.cholesky(rows[:, absent])
            log_determinant += 2 * np.log(root.diagonal()).sum()
            whiten = lapack.dtrtri(root, lower=1)[0]
            lost = whiten @ rows
            solved -= solved[:, absent] @ whiten.T @ lost
            losses.append(lost)
    # In a large group the losses are a small share of the total, so single precision will do.
    lost = np.vstack(losses, dtype=np.float32 if n > _LARGE else float)
    total = count * inverse - lost.T @ lost
    forms = group.columns @ information.mT
    return Precisions(group.members, group.xyz, log_determinant, forms, total, information.mT)


def _number_sites(replicates: Sequence[Replicate]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Each site's position, and each replicate's sites. A second instrument is a second site."""
    numbers: dict[tuple[bytes, int], int] = {}
    sites = []
    for replicate in replicates:
        seen: dict[bytes, int] = {}
        keys = []
        for place in map(np.ndarray.tobytes, replicate.xyz):
            seen[place] = seen.get(place, 0) + 1
            keys.append(numbers.setdefault((place, seen[place]), len(numbers)))
        sites.append(np.array(keys))
    return np.array([np.frombuffer(place) for place, _ in numbers]), sites


def _form_groups(sites: list[np.ndarray]) -> list[list[int]]:
    """Largest first, each replicate joins the first group whose sites it mostly has."""
    groups: list[tuple[set[int], list[int]]] = []
    for t in sorted((t for t in range(len(sites)) if len(sites[t])), key=lambda t: -len(sites[t])):
        present = set(sites[t].tolist())
        for union, members in groups:
            size = len(union | present)
            if size <= _SMALL or len(present) >= (1 - _MOST_MISSING) * size:
                union |= present
                members.append(t)
                break
        else:
            groups.append((present, [t]))
    return [members for _, members in groups]
