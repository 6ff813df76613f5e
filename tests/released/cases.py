"""The runs that `make.py` asks of a release. Tests read the copies stored with its results."""

QUICK = {
    "stations": {"path": "stations.csv"},
    # A measured resolution is part of each fingerprint, and its last bit depends on the processor.
    "grid": {"path": "grid.csv", "resolution_km": 12},
    "model": {"name": "linear"},
    "mcmc": {"draws": 40, "burn": 20},
    "run": {"workers": 1},
}
FOLDS = {"validation": {"folds": 2}}
SUMMARIES = {
    "summaries": {
        "mean": {"statistic": "mean", "period": "run", "levels": 50},
        "peak": {"statistic": "highest", "rank": 1, "period": "month"},
    }
}
BY_YEAR = {"columns": {"year": "Year"}}
YEARLY = {
    "stations": {"path": "stations.csv", "units": "ppb"} | BY_YEAR,
    "grid": QUICK["grid"] | BY_YEAR,
}


def run(command=("fit",), **sections):
    return {"command": list(command), "config": QUICK | sections}


DISTRICTS = {
    "prediction": {"locations": "file", "path": "homes.csv"},
    "areas": {"by": "District", "weights": "Population"},
}
POLYGONS = {"areas": {"polygons": {"path": "halves.geojson", "id": "NAME"}}}
STAYS = {"site": "id", "start": "start_date", "end": "end_date"}
COHORT = {"prediction": {"locations": "file", "path": "cohort.csv", "columns": STAYS}}
FUSION = {
    "model": {"name": "fusion", "transform": "sqrt"},
    "networks": {"sensors": {"path": "sensors.csv"}},
    "proxies": {"aod": {"path": "aod.csv", "resolution_km": 12}},
}
DRAWS = {"output": {"draws": 8}}

STORED = {
    "daily": run(model={"name": "svw", "knots": 4}, output={"formats": ["parquet", "netcdf"]}),
    "pooled": run(model={"name": "spectral", "bases": 3}) | {"days_linked": True},
    "sparse": run(model={"name": "linear", "min_monitors": 50}) | {"days_linked": True},
    "validation": run(validation={"percent": 20}, output={"thresholds": 50}),
    "comparison": run(["compare", "--models", "linear,vna"], **FOLDS),
    "summaries": run(**SUMMARIES, output={"layout": "one_file"}),
    "validated_summaries": run(**SUMMARIES, **FOLDS),
    "annual": run(**YEARLY, annual={"truncate": False}),
    "interrupted": run() | {"killed_after": 2},
    "areas": run(**DISTRICTS, output={"thresholds": 50}),
    "area_summaries": run(**DISTRICTS, **SUMMARIES, **DRAWS),
    "polygons": run(**POLYGONS, output={"points": False}),
    "exposures": run(**COHORT, **DRAWS),
    "fusion": run(**FUSION) | {"days_linked": True},
    "fusion_held": run(**FUSION, run={"workers": 1, "hold_pooled": True}),
    "fusion_exposures": run(**FUSION, **COHORT, run={"workers": 1, "hold_pooled": True}),
    "screened": run(screening={"action": "drop"}, model={"name": "linear", "transform": "log"}),
}

EXTRAS = {"quantiles": [0.025, 0.975], "thresholds": 70, "bias": True}
ARRAYS = {"formats": ["netcdf", "parquet"]}
AGENCY = {"formats": ["netcdf", "parquet", "faqsd", "benmap"], "pollutant": "ozone"}
IN_PPB = {"stations": {"path": "stations.csv", "units": "ppb"}}
REPORT = {"output": {"report": True}}
SPECIES = {"name": "multivariate", "species": {"EC": "EC", "OC": "OC"}}
MIXED = {
    "stations": {"path": "species.csv", "columns": {"species": "Species", "value": "Value"}},
    "grid": QUICK["grid"] | {"columns": {"value": "Value"}},
}
PAIRED = {"stations": {"path": "stations.csv", "columns": {"model": "Model"}}, "grid": None}
PLACES = {"locations": "file", "path": "places.csv", "columns": {"site": "Site"}, "labels": "Name"}
TRACTS = {"locations": "tracts", "path": "tracts.txt"}
COUNTIES = {"locations": "counties", "path": "counties.txt"}
PRIORS = {"beta0": {"mean": 0, "sd": 50}, "tau2": {"shape": 2, "scale": 5}}
VARIANTS = ("1", "1a", "2", "2a", "3", "3a", "4", "4a", "5a")

HEADERS = {
    "grid": run(**IN_PPB, output=EXTRAS | AGENCY | {"formats": ["netcdf", "parquet", "benmap"]}),
    "grid_one_file": run(output=EXTRAS | ARRAYS | {"layout": "one_file"}),
    "stations": run(prediction={"locations": "stations"}, output=ARRAYS | {"point": "median"}),
    "file": run(prediction=PLACES, output=ARRAYS),
    "tracts": run(**IN_PPB, prediction=TRACTS, output=AGENCY, **SUMMARIES),
    "counties": run(**IN_PPB, prediction=COUNTIES, output=AGENCY),
    "county_fips": run(prediction=COUNTIES, output={"county_fips": True, "layout": "one_file"}),
    "pm25": run(
        stations={"path": "stations.csv", "units": "ug/m3"},
        prediction=TRACTS,
        output=AGENCY | {"pollutant": "pm25"},
    ),
    "paired": run(**PAIRED, model="linear"),
    "validation_percent": run(validation={"percent": 20}, output={"thresholds": 70}),
    "validation_summaries": run(**FOLDS, **SUMMARIES, output=ARRAYS),
    "validation_forecast": run(validation={"forecast_days": 1}),
    "summaries": run(**SUMMARIES, output=ARRAYS),
    "annual": run(**YEARLY, output=ARRAYS),
    "annual_validation": run(**YEARLY, **FOLDS),
    "comparison": run(["compare", "--models", "linear,vna"], **FOLDS, output={"thresholds": 70}),
    **{
        f"model_{name}": run(model=name)
        for name in ("svw", "kriging", "kernel", "melding", "vna", "evna", "avna", "cmaq")
    },
    "model_linear_keys": run(
        model={"name": "linear", "covariates": ["Height"], "transform": "sqrt", "priors": PRIORS}
    ),
    "model_linear_matern": run(model={"name": "linear", "covariance": "matern"}),
    "model_svw_pooled": run(model={"name": "svw", "pooling": "pooled"}, **FOLDS),
    "model_spectral": run(model={"name": "spectral", "bases": 3}),
    "model_spectral_daily": run(model={"name": "spectral", "bases": 3, "pooling": "daily"}),
    "model_spectral_knots": run(model={"name": "spectral", "bases": 3, "knots": 4}),
    **{
        f"model_space_time_{variant}": run(model={"name": "space_time", "variant": variant})
        for variant in VARIANTS
    },
    "model_multivariate": run(**MIXED, model=SPECIES, output=ARRAYS, **SUMMARIES),
    "model_multivariate_spectral": run(
        **MIXED, model=SPECIES | {"proxy": "spectral", "bases": 4, "cross_species": True}
    ),
    "model_multivariate_seasons": run(
        **MIXED, model=SPECIES | {"seasons": True, "covariates": ["Height"]}, **FOLDS
    ),
    "model_fourth_highest": run(**YEARLY, model={"name": "fourth_highest", "shape": [-0.5, -0.2]}),
    "model_fourth_highest_constant": run(
        **YEARLY, model={"name": "fourth_highest", "scale": "constant", "proxy": "none"}
    ),
    "areas": run(**DISTRICTS, **SUMMARIES, output=EXTRAS | ARRAYS | {"draws": 4}),
    "areas_published": run(
        **IN_PPB,
        prediction=TRACTS,
        areas={"by": "county"},
        output=AGENCY | {"formats": ["faqsd", "benmap"]},
    ),
    "areas_polygons": run(**POLYGONS, output={"points": False}),
    "areas_annual": run(**YEARLY, **DISTRICTS, output={"draws": 4}),
    "block_groups": run(prediction={"locations": "block_groups", "path": "block_groups.txt"}),
    "exposures": run(**COHORT, **DRAWS),
    "benmap_web": run(**IN_PPB, output=AGENCY | {"formats": ["benmap_web"]}),
    "model_fusion": run(**FUSION),
    "model_fusion_validation": run(**FUSION, **FOLDS, **SUMMARIES),
    "model_multivariate_nuggets": run(**MIXED, model=SPECIES | {"nuggets": "correlated"}),
    "report_areas": run(**DISTRICTS, **SUMMARIES, **REPORT),
    "report_exposures": run(**COHORT, **REPORT),
    "report_prediction": run(model={"name": "spectral", "bases": 3}, **SUMMARIES, **REPORT),
    "report_validation": run(**FOLDS, **REPORT),
    "report_comparison": run(["compare", "--models", "linear,vna"], **FOLDS, **REPORT),
    "report_annual": run(**YEARLY, **REPORT),
    "report_species": run(**MIXED, model=SPECIES, **REPORT),
}
