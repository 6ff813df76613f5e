import pytest

from downscaler import InputError, load_config
from downscaler.config.loading import parse_override
from downscaler.models.registry import MODELS

BASE = "stations: {path: s.csv}\ngrid: {path: g.csv}\n"


def load(tmp_path, text, *settings):
    (tmp_path / "c.yaml").write_text(text)
    return load_config(tmp_path / "c.yaml", dict(map(parse_override, settings)))


def test_two_paths_are_a_whole_config(tmp_path):
    config = load(tmp_path, BASE)
    assert config.stations.path == (tmp_path.resolve() / "s.csv",)
    assert config.output.directory == tmp_path.resolve() / "out"
    assert (config.model.name, config.prediction.locations) == ("svw", "grid")
    assert dict(config.mcmc) == {"draws": 2500, "burn": 500, "thin": 1, "seed": 0}


def test_overrides_reach_into_short_forms_and_remove_sections(tmp_path):
    text = BASE + "model: {transform: sqrt}\nprediction: {locations: grid}\n"
    settings = ["model.transform.grid=log", "prediction=null", "validation.folds=5"]
    config = load(tmp_path, text, *settings, "grid.path=*.csv", "grid.date_format=2010-12-31")
    assert dict(config.model.transform) == {"stations": "sqrt", "grid": "log", "offset": None}
    assert (config.prediction, config.validation.folds) == (None, 5)
    assert (config.grid.path[0].name, config.grid.date_format) == ("*.csv", "2010-12-31")


def test_anchors_share_a_layout(tmp_path):
    config = load(tmp_path, "stations: &a {path: s, delimiter: tab}\ngrid: {<<: *a, path: g}\n")
    assert (config.grid.delimiter, config.grid.path[0].name) == ("tab", "g")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE + "mcmc:\n  drawz: 5\n", "line 4, mcmc.drawz: unknown key. Did you mean draws?"),
        (BASE + "draws: 9\n", "Did you mean mcmc.draws?"),
        (BASE + "modle: {}\n", "line 3, modle: unknown key. Did you mean model?"),
        (BASE + "model: {knot: 9}\n", "Did you mean knots?"),
        (BASE + "model: {name: linear, knots: 9}\n", "only svw"),
        (BASE + "model: {name: svm}\n", "Did you mean svw?"),
        (BASE + "model: {transform: cube}\n", "must be 'none', 'sqrt' or 'log', not 'cube'"),
        (BASE + "mcmc: {draws: -1}\n", "line 3, mcmc.draws: must be greater than or equal to 10"),
        (BASE + "mcmc: 5\n", "expected keys and values"),
        (BASE + "grid: {path: h}\n", "line 3: grid is set twice"),
        (BASE + "validation: {percent: 5, folds: 5}\n", "exactly one of"),
        (BASE + "validation: {folds: column}\n", "needs the fold role"),
        (BASE + "validation: {folds: 3}\nprediction: {locations: grid}\n", "either predicts or"),
        (BASE + "prediction: {locations: file}\n", "needs path"),
        ("stations: {path: s, columns: {model: m}}\n", "set model.name to linear"),
        (BASE.replace("s.csv", "s, keep_negative: true") + "model: {transform: log}", "Change one"),
        ("stations: {pth: s}\n", "Did you mean path?"),
        ("grid: {path: g}\n", "stations: this key is required"),
        ("stations:\n\tpath: s\n", "line 2: not valid YAML"),
        ("", "has none"),
    ],
)
def test_a_mistake_gets_its_place_and_its_mend(tmp_path, text, message):
    with pytest.raises(InputError, match=r"c\.yaml") as caught:
        load(tmp_path, text)
    assert message in str(caught.value)


def test_a_bad_override_is_not_blamed_on_the_file(tmp_path):
    with pytest.raises(InputError, match=r"override of mcmc\.thin"):
        load(tmp_path, BASE + "mcmc: {thin: 2}\n", "mcmc.thin=0")
    with pytest.raises(InputError, match=r"section\.key=value"):
        load(tmp_path, BASE, "mcmc.thin")


def test_choices_match_in_any_case():
    def config(case):
        return load_config(
            {
                "stations": {"path": "a", "format": case("aqs_daily"), "columns": [case("value")]},
                "grid": {"path": "b", "daily": case("max_8_hour"), "delimiter": case("tab")},
                "model": {
                    "name": case("space_time"),
                    "variant": case("5a"),
                    "transform": case("sqrt"),
                },
                "validation": {"folds": 2, "by": case("block")},
                "screening": {"action": case("drop")},
                "summaries": {"a": {"standard": case("ozone_2015"), "period": case("run")}},
                "output": {"formats": [case("parquet")], "pollutant": case("pm25")},
            }
        )

    assert config(str.upper) == config(str.title) == config(str.lower)


def outcome(config_of):
    try:
        return config_of()
    except InputError as error:
        return str(error).partition(": ")[2]


@pytest.mark.parametrize("name", MODELS)
def test_null_on_any_key_is_as_if_it_were_absent(name):
    keys = {"stations": {"path": "s"}, "grid": {"path": "g"}, "model": {"name": name}}
    keys |= {"prediction": {"locations": "file", "path": "p"}, "areas": {"by": "town"}}
    keys |= {"mcmc": {}, "run": {}, "output": {}, "screening": {}}
    if name == "multivariate":
        keys["stations"]["columns"] = {"species": "kind"}
        keys["model"]["species"] = {"a": "A", "b": "B"}
    config = load_config(keys)
    for section, given in keys.items():
        for key in type(getattr(config, section)).model_fields:
            absent = keys | {section: {k: value for k, value in given.items() if k != key}}
            nulled = outcome(lambda: load_config(keys, {f"{section}.{key}": None}))  # noqa: B023
            assert nulled == outcome(lambda: load_config(absent)), (section, key)  # noqa: B023


@pytest.mark.parametrize(
    ("text", "settings", "rest"),
    [
        ("model: {name: linear, covariates: [x]}", ["model.covariates=null"], "model: linear"),
        ("model: {knots: 9}", ["model.name=linear", "model.knots=null"], "model: linear"),
        ("model: linear", ["model.knots=null"], "model: linear"),
        (
            "model: {transform: sqrt}",
            ["model.transform.grid=null"],
            "model: {transform: {stations: sqrt}}",
        ),
        ("summaries: {a: {statistic: mean}}", ["summaries.a=null"], ""),
        (
            "summaries: {a: {statistic: highest, rank: 2}}",
            ["summaries.a.rank=~"],
            "summaries: {a: {statistic: highest}}",
        ),
        ("model: fusion\nnetworks: {n: {path: n}}", ["networks.n=null"], "model: fusion"),
        ("model: fourth_highest\nannual: {rank: 2}", ["annual.rank=null"], "model: fourth_highest"),
        ("mcmc: {drawz: 5}", ["mcmc.drawz=null"], ""),
        ("mcmc:\n  draws:\n  burn: 7", [], "mcmc: {burn: 7}"),
        ("", ["validation.folds=null", "areas.polygons.id=null", "annual.rank=null"], ""),
    ],
)
def test_null_removes_a_key_at_any_depth(tmp_path, text, settings, rest):
    assert load(tmp_path, BASE + text, *settings) == load(tmp_path, BASE + rest)


def test_null_still_switches_off_a_standard_s_key_and_shows_a_misspelling(tmp_path):
    text = BASE + "mcmc: {thin: 2}\nsummaries: {a: {standard: pm25_annual_2024}}"
    assert load(tmp_path, text, "summaries.a.round_to=null").summaries["a"].round_to is None
    for setting in ("mcmc.thinn=null", "mcmcc.thin=null", "mcmcc=null"):
        with pytest.raises(InputError, match="unknown key"):
            load(tmp_path, text, setting)


MANY, LONG = str(list(range(3000))), "x" * 9000


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"output: {{thresholds: {MANY}}}", "at most 20 items"),
        (f"mcmc: {MANY}", "expected keys and values"),
        (f"mcmc: {{draws: {MANY}}}", "not [0, 1, 2, 3, 4, 5, ...]"),
        (f"run: {{dates: {MANY}}}", "give a real first and last day"),
        (f"annual: {{season: {MANY}}}", "give a first and last day"),
        (f"validation: {{folds: {LONG}}}", "or the word column"),
        (f"model: {{name: {LONG}}}", "no model has the name"),
        (f"summaries: {{a: {{standard: {LONG}}}}}", "is unknown"),
        (f"mcmc: {{{LONG[:900]}: 1}}", "unknown key"),
    ],
    ids=range(9),
)
def test_a_refusal_cuts_a_long_value_short(tmp_path, text, words):
    with pytest.raises(InputError) as caught:
        load(tmp_path, BASE + text)
    assert words in str(caught.value)
    assert len(str(caught.value).partition("c.yaml")[2]) < 300
