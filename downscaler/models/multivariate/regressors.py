"""The regressors of each observed species: the four mean structures of section 4.2."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from downscaler.covariates.frequencies import Frequencies, basis_functions
from downscaler.covariates.sites import Sites
from downscaler.models.base import Day, Domain, FitError, layer_name
from downscaler.models.multivariate.keys import MultivariateKeys
from downscaler.stats.distributions.transforms import Transform


@dataclass(frozen=True, eq=False)
class SpeciesRegressors:
    """Features are each modelled species' terms in turn, and then the covariates."""

    keys: MultivariateKeys
    domain: Domain

    @property
    def paired(self) -> bool:
        """Whether the modelled species' features are concentrations that await their transform."""
        return self.domain.lattice is None and not self.keys.given_columns

    @cached_property
    def scales(self) -> tuple[Transform, ...]:
        """Of each observed species."""
        return tuple(map(self.keys.transform.of_stations, self.keys.species))

    @cached_property
    def _frequencies(self) -> Frequencies:
        assert self.domain.lattice
        return Frequencies(self.domain.lattice, "folded", self.keys.reflect)

    @cached_property
    def _gains(self) -> np.ndarray:
        return self.basis(self._frequencies.shares)

    def basis(self, shares: np.ndarray) -> np.ndarray:
        """B_b at shares of the highest frequency. Given terms are taken to be of a large grid."""
        keys = self.keys
        if not keys.given_columns:
            return self._frequencies.basis("bspline", keys.terms, keys.spline_knots, shares)
        axis = np.linspace(0, 0.5**0.5, 200)
        waves = np.hypot(axis, axis[:, None]) if keys.spline_knots == "quantiles" else None
        return basis_functions("bspline", keys.terms, shares, waves)

    def features(self, day: Day, sites: Sites) -> np.ndarray:
        """X̃ⱼ_b(s) or Xⱼ(s) for each modelled species j, then the covariates: (sites, features).

        Values from a grid are transformed here. Those of paired input are transformed by `designs`.
        """
        keys, column = self.keys, partial(day.covariate, sites=sites)
        if keys.given_columns or self.paired:
            terms = [column(str(name)) for name in keys.given_columns or keys.species.values()]
        else:
            terms = [self._from_grid(name, day, sites) for name in keys.species]
        return np.column_stack([*terms, *map(column, keys.covariates)]).astype(float)

    def _from_grid(self, species: str, day: Day, sites: Sites) -> np.ndarray:
        values = day.layers[layer_name(species)].astype(float)
        try:
            field = self.keys.transform.of_grid(species).forward(values)
        except ValueError as error:
            raise FitError(f"grid of {species}: {error}; use another model.transform") from error
        if self.keys.proxy == "cell":
            return field[sites.cells]
        return self._frequencies.split(field, self._gains, sites.cells)

    @cached_property
    def _chosen(self) -> np.ndarray:
        """For each observed species, the features that it is regressed on."""
        count, terms = len(self.keys.species), self.keys.terms
        columns = np.arange(count * terms).reshape(count, terms)
        modelled = np.tile(columns.ravel(), (count, 1)) if self.keys.cross_species else columns
        further = columns.size + np.arange(len(self.keys.covariates))
        return np.hstack([modelled, np.tile(further, (count, 1))])

    def floors(self, features: np.ndarray) -> np.ndarray:
        """For a logarithm with no offset, half of each modelled species' least positive value."""
        transform, floors = self.keys.transform, np.zeros(len(self.keys.species))
        for k, (name, values) in enumerate(zip(self.keys.species, features.T, strict=False)):
            if transform.grid == "log" and not transform.offset_of(name):
                floors[k] = values[values > 0].min() / 2 if (values > 0).any() else 1.0
        return floors

    def designs(self, features: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """The regressors of (10), (observed species, sites, regressors), with the intercept first.
        In paired input, `floors`, (species,), stand for zeros.
        """
        if self.paired:
            modelled, further = np.hsplit(features, [len(self.keys.species)])
            modelled = np.where(modelled == 0, floors, modelled)
            scales = map(self.keys.transform.of_grid, self.keys.species)
            scaled = [scale.forward(x) for scale, x in zip(scales, modelled.T, strict=True)]
            features = np.column_stack([*scaled, further])
        return np.insert(features[:, self._chosen].swapaxes(0, 1), 0, 1.0, axis=2)

    def modelled_for(self, species: str) -> tuple[str, ...]:
        """The modelled species that an observed one is regressed on."""
        return self.keys.species_names if self.keys.cross_species else (species,)

    @property
    def names(self) -> list[str]:
        """Of all the coefficients."""
        names, terms = [], self.keys.terms
        for observed in self.keys.species:
            names.append(f"beta0_{observed}")
            for modelled in self.modelled_for(observed):
                names += [
                    f"beta_{observed}_on_{modelled}" + f"_{b + 1}" * (terms > 1)
                    for b in range(terms)
                ]
            names += [f"beta_{observed}_by_{name}" for name in self.keys.covariates]
        return names
