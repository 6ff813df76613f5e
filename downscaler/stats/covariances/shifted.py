"""What a fit needs of a large correlation matrix R, without its eigendecomposition.

Many observations hold κ close to some κ₀, so one Cholesky factor of R + κ₀I serves every draw.
With U = κ₀ (R + κ₀I)⁻¹, whose eigenvalues u lie between 0 and 1:

- (R + κI)⁻¹ y lies nearly in the span of y, U y, U² y, ..., and R is projected onto that span;
- log |R + κI| is a Gauss quadrature over u, from the traces of U's powers;
- (R + κI)⁻¹ itself is nearly a polynomial in U.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import blas, eigh, get_lapack_funcs, hankel

from downscaler.stats.covariances.cholesky import factorise, mirror
from downscaler.stats.covariances.correlation import Correlation

_KRYLOV_STEPS = 5  # the highest power of U in the span
_INDEPENDENT = 1e-9  # the least eigenvalue of a basis's Gram matrix that counts as a direction
# The most that a polynomial may be out, as a share of a predictive variance; and its top degree.
_TOLERANCE, _HIGHEST_DEGREE = 5e-4, 8
_SHARES = np.append(1e-7, np.linspace(0.02, 0.98, 25))  # values of u, the first standing for 0
_MORE_NODES = 0.08, 0.25  # spreads of log κ above which the quadrature takes a 3rd and a 4th node
_PANEL = 192  # rows multiplied at a time
_REFINE_FROM, _SMOOTH = 1500, 96  # `refine` above this many observations, in these directions


@dataclass(frozen=True, eq=False)
class Shifted:
    """R + κ₀I = L Lᵀ, with κ₀ the `ratio`. L is the lower triangle of `root`, (n, n)."""

    distances_km: np.ndarray
    correlation: Correlation
    ratio: float
    root: np.ndarray
    _powers: list[np.ndarray] = field(default_factory=list, repr=False)

    @classmethod
    def of(cls, distances_km: np.ndarray, correlation: Correlation, ratio: float) -> "Shifted":
        """Factorise in the precision of the distances (n, n). Raises `LinAlgError` if too low."""
        matrix = correlation(distances_km)
        matrix.flat[:: len(matrix) + 1] += ratio
        factorise(matrix)
        return cls(distances_km, correlation, ratio, matrix.T)

    @property
    def log_determinant(self) -> float:
        """log |R + κ₀I|."""
        return 2 * float(np.log(self.root.diagonal(), dtype=float).sum())

    def moments(self, columns: np.ndarray, count: int) -> list[np.ndarray]:
        """Matrices A₁, A₂, ... with AₖᵀAₖ = ZᵀUᵏZ, each shaped as Z = `columns`, (n, any)."""
        solve, rows, result = blas.get_blas_funcs("trsm", [self.root]), columns.T, []
        for step in range(count):
            rows = solve(self.ratio**0.5, self.root, rows, side=1, lower=1, trans_a=1 - step % 2)
            result.append(rows.T)
        return result

    def power(self, degree: int) -> np.ndarray:
        """U to this power, (n, n). Each power is worked out once, and kept."""
        powers = self._powers
        if not powers:
            upper = get_lapack_funcs("potri", [self.root])(self.root, lower=1)[0].T
            upper *= self.ratio
            mirror(upper)
            powers.append(upper)
        while len(powers) < degree:
            half = (len(powers) + 1) // 2
            powers.append(_symmetric_product(powers[half - 1], powers[len(powers) - half]))
        return powers[degree - 1]

    def refine(self, matrix: np.ndarray, polynomial: np.ndarray) -> None:
        """Mend a polynomial in U along the smoothest directions, by solving in place of inverting.

        A target's correlations lie mostly along those, where an inverse's rounding adds up.
        """
        rows = np.linspace(0, len(matrix) - 1, _SMOOTH).astype(int)
        smooth = np.linalg.qr(self.correlation(self.distances_km[rows]).T)[0]
        white = [root.astype(float) for root in self.moments(smooth, len(polynomial))]
        miss = np.tensordot(polynomial, [root.T @ root for root in white], 1)
        miss -= smooth.T.astype(float) @ (matrix @ smooth)
        matrix += smooth @ ((miss + miss.T) / 2).astype(matrix.dtype) @ smooth.T

    def projected(self, columns: np.ndarray, rows: np.ndarray, spread: float) -> "Projected":
        """R within a subspace that holds (R + κI)⁻¹y nearly, by the Rayleigh-Ritz method.

        y may be any sum of `columns` (n, any), and of small changes in some `rows`. `spread` is
        about how far log κ strays from log κ₀.
        """
        shares, n = self.power(1), len(columns)
        blocks = [np.linalg.qr(columns)[0]]
        for _ in range(_KRYLOV_STEPS):
            block = (shares @ blocks[-1].astype(shares.dtype)).astype(float)
            blocks.append(np.linalg.qr(np.hstack([*blocks, block]))[0][:, -block.shape[1] :])
        # The unit vectors of `rows` are in the span as they are, so the rest leave those rows out.
        rest = np.hstack([*blocks, shares[rows].T])
        rest[rows] = 0.0
        rest /= np.maximum(np.linalg.norm(rest, axis=0), 1e-30)
        sizes, directions = eigh(rest.T @ rest, driver="evd")
        kept = sizes > _INDEPENDENT
        rest = rest @ (directions[:, kept] / np.sqrt(sizes[kept]))

        units = np.zeros((len(rows), n), shares.dtype)
        units[np.arange(len(rows)), rows] = 1.0
        multiply = blas.get_blas_funcs("trmm", [self.root])
        image = multiply(1.0, self.root, np.vstack([units, rest.T], dtype=units.dtype), 1, 1)
        image = image.astype(float)
        values, turn = eigh(image @ image.T, driver="evd")
        vectors = rest @ turn[len(rows) :]
        vectors[rows] = turn[: len(rows)]
        nodes = 2 + sum(spread > limit for limit in _MORE_NODES)
        values = np.maximum(values - self.ratio, 0.0)
        return Projected(values, vectors, self._quadrature(nodes), self)

    def _quadrature(self, nodes: int) -> tuple[np.ndarray, np.ndarray]:
        """A few eigenvalues of R, and how many each stands for (Golub and Welsch 1969)."""
        n, traces = len(self.root), [len(self.root), np.trace(self.power(1), dtype=float)]
        for degree in range(2, 2 * nodes):
            first, second = self.power(degree // 2), self.power(degree - degree // 2)
            traces.append(np.vecdot(first, second).sum(dtype=float))
        gram, shifted = (
            hankel(traces[k : k + nodes], traces[k + nodes - 1 : k + 2 * nodes - 1]) for k in (0, 1)
        )
        shares, vectors = eigh(shifted / n, gram / n)
        if not 0 < shares[0] <= shares[-1] <= 1.001:
            raise np.linalg.LinAlgError("the eigenvalues are too alike")
        return self.ratio * (1 / shares - 1), (gram[0] @ vectors) ** 2 / n


@dataclass(frozen=True)
class Projected:
    """In place of a `Spectrum`: R's `values` (k,) and `vectors` (n, k) within a subspace.

    `determinant` has the nodes and weights of the quadrature for log |R + κI|.
    """

    values: np.ndarray
    vectors: np.ndarray
    determinant: tuple[np.ndarray, np.ndarray]
    shifted: Shifted

    @cached_property
    def levels(self) -> np.ndarray:
        """The eigenvalues λ at which a function f must be given, to approximate f(R)."""
        return self.shifted.ratio * (1 / _SHARES - 1)

    def _polynomial(self, function: np.ndarray, tolerance: float) -> np.ndarray:
        """The coefficients of U, U², and so on, for a function that falls as 1 / λ.

        An error e(u) u² moves a predictive variance by at most max |e(u)| (1 - u) κ₀ / σ² of it.
        """
        first, shares = function[0] / _SHARES[0], _SHARES[1:]
        weights = 1.05 - shares
        target = (function[1:] / shares - first) / shares * weights
        for degree in range(2, _HIGHEST_DEGREE + 1):
            terms = np.vander(shares, degree - 1, increasing=True) * weights[:, None]
            further = np.linalg.lstsq(terms, target)[0]
            # Powers that have been worked out cost nothing more.
            if degree >= len(self.shifted._powers) and (
                abs(terms @ further - target).max() <= tolerance * abs(function).max()
            ):
                break
        return np.append(first, further)

    def forms(self, rows: np.ndarray, functions: np.ndarray) -> np.ndarray:
        """As `Spectrum.forms`, with each f(R) approximated by a polynomial in U."""
        polynomials = [self._polynomial(values, 4 * _TOLERANCE) for values in functions.T]
        white = self.shifted.moments(rows.T, max(map(len, polynomials)))
        squares = np.column_stack([np.square(root).sum(axis=0, dtype=float) for root in white])
        return np.column_stack([squares[:, : len(terms)] @ terms for terms in polynomials])

    def with_values(self, values: np.ndarray, kind: type[np.floating]) -> np.ndarray:
        """f(R), (n, n), as a polynomial in U, given f at the `levels`."""
        shifted = self._in_double if kind is np.float64 else self.shifted
        first, *further = polynomial = self._polynomial(values, _TOLERANCE).astype(kind)
        total, add = first * shifted.power(1), blas.get_blas_funcs("axpy", dtype=kind)
        for degree, coefficient in enumerate(further, 2):
            add(shifted.power(degree).ravel(), total.ravel(), a=coefficient)
        if kind is np.float32 and len(total) > _REFINE_FROM:
            shifted.refine(total, polynomial)
        return total

    @cached_property
    def _in_double(self) -> Shifted:
        single = self.shifted
        return Shifted.of(single.distances_km.astype(float), single.correlation, single.ratio)


def _symmetric_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of symmetric matrices that commute. Only a triangle is multiplied out."""
    if first is second:
        return first @ first.T
    product = np.empty_like(first)
    for start in range(0, len(first), _PANEL):
        rows = slice(start, start + _PANEL)
        np.matmul(first[rows], second[start:].T, out=product[rows, start:])
    mirror(product)
    return product
