"""Which products a config asks for. A new product is one file, and one line here."""

from dataclasses import replace

from downscaler.config.schema import Config
from downscaler.dataset.dataset import Dataset
from downscaler.dataset.targets import Targets
from downscaler.evaluation.periods import PeriodSummary
from downscaler.fitting.plan import Plan
from downscaler.fitting.prediction import Wanted
from downscaler.models.registry import WITH_JOINT_ERRORS
from downscaler.products.appraisal.mean_bias import MeanBias
from downscaler.products.appraisal.scales import SpeciesScales
from downscaler.products.appraisal.species_means import SpeciesMeans
from downscaler.products.appraisal.written import WrittenDays
from downscaler.products.base import Product
from downscaler.products.chains import Chains
from downscaler.products.collection import Products
from downscaler.products.kept_tables import KeptTables
from downscaler.products.people.areas import Areas
from downscaler.products.people.draws import Draws
from downscaler.products.people.exposures import Exposures
from downscaler.products.people.reductions import Drawn, OfAreas, OfExposures, OfSummaries
from downscaler.products.published import Benmap, Faqsd, WebBenmap, warn_of_planning_regions
from downscaler.products.sizes import RowSizes
from downscaler.products.stored.posteriors import Posteriors
from downscaler.products.summaries.definitions import (
    DESIGN_VALUES,
    at_its_level,
    design_values,
    explain_periods,
    reporting_of,
    year_limits,
)
from downscaler.products.summaries.folds import SummaryRules, fold_rules
from downscaler.products.summaries.persistence import PersistenceTable
from downscaler.products.summaries.product import Summaries
from downscaler.products.summaries.summariser import Summarising
from downscaler.products.surfaces import Csv, Netcdf, Parquet
from downscaler.products.suspects import SuspectsTable
from downscaler.products.validation import HeldOutScores
from downscaler.products.views import Views
from downscaler.run_log import RunLogger

log = RunLogger(__name__)

SURFACES = {"csv": Csv, "parquet": Parquet, "netcdf": Netcdf}
PUBLISHED = {"faqsd": Faqsd, "benmap": Benmap, "benmap_web": WebBenmap}


def products_of(config: Config, plan: Plan, keeps_days: bool = True) -> Products:
    """Their order changes no file. Raises `InputError` for a product that the data can't give.

    A prediction from another folder's fit doesn't keep the days' posteriors again.
    """
    output, sizes, targets = config.output, RowSizes.of(plan, config.output), plan.targets
    by_fold = bool(config.validation and config.validation.folds)
    members: list[Product] = [Chains(plan, config.mcmc.draws, by_fold), Views(plan, sizes)]
    members.append(SuspectsTable(plan))
    persistence = PersistenceTable(plan, config.mcmc.seed)
    summarising = _summarising(config, plan, persistence)
    if summarising or (targets and (output.draws or (targets.cohort and plan.settings.has_joint))):
        members.append(persistence)
    if targets:
        members.append(Posteriors(plan, config.mcmc.draws, daily=keeps_days))
        members += _of_predictions(config, plan, targets, sizes, summarising, persistence)
    else:
        members.append(HeldOutScores(plan))
        members += [Summaries(plan, summarising, sizes)] if summarising else []
    if plan.dataset.species:
        members.append(SpeciesScales(plan))
    if any(product.needs_tables for product in members):
        members.append(KeptTables(sizes))
    return Products(members, _wanted(config, plan))


def _of_predictions(
    config: Config,
    plan: Plan,
    targets: Targets,
    sizes: RowSizes,
    summarising: Summarising | None,
    persistence: PersistenceTable,
) -> list[Product]:
    output, formats = config.output, ("csv", *config.output.formats)
    members: list[Product] = []
    drawn: list[Drawn] = []
    areas = Areas(plan, targets, targets.areas, summarising) if targets.areas else None
    if targets.cohort:
        members.append(exposures := Exposures(plan, targets, targets.cohort, persistence))
        drawn.append(OfExposures(exposures))
    elif output.points:
        members += [kind(plan, output, sizes) for name, kind in SURFACES.items() if name in formats]
        written = WrittenDays(Csv(plan, output, sizes))
        members += [MeanBias(plan, written, sizes)] if output.bias else []
        members += [SpeciesMeans(plan, written)] if plan.dataset.species else []
    if areas:
        members.append(areas)
        drawn.append(OfAreas(areas))
    members += [
        kind(plan, output, sizes, areas) for name, kind in PUBLISHED.items() if name in formats
    ]
    if summarising and (output.points or not areas):
        members.append(summaries := Summaries(plan, summarising, sizes))
        drawn.append(OfSummaries(summaries, targets))
    if output.draws:
        seed, cores = config.mcmc.seed, config.run.cores
        members.append(Draws(plan, targets, drawn, output.draws, persistence, seed, cores))
    _explain(config, targets)
    return members


def _explain(config: Config, targets: Targets) -> None:
    output = config.output
    if output.published and not (config.prediction and config.prediction.vintage):
        warn_of_planning_regions(targets.fips)
    if (targets.areas or targets.cohort) and not config.model.has_joint:
        log.warning(
            f"model {config.model.name} doesn't say how the errors at different places hang "
            f"together, so {'areas' if targets.areas else 'exposures'} have means, but no "
            f"uncertainty. For that, use one of {WITH_JOINT_ERRORS}"
        )
    if targets.cohort and (output.quantiles or output.thresholds or output.point != "mean"):
        log.warning(
            "output.point, quantiles and thresholds are not used: an exposure is a mean, with its "
            "sd and interval. Any other statistic can be had from output.draws"
        )


def _wanted(config: Config, plan: Plan) -> Wanted:
    if plan.targets and plan.targets.cohort:  # an exposure is a mean, whatever the output keys say
        return Wanted()
    output, annual = config.output, config.annual
    limits = year_limits(annual, output.thresholds, plan.dataset) if annual else ()
    wanted = Wanted(output.point, thresholds=output.thresholds, limits=limits)
    if not plan.targets:
        return wanted
    return replace(wanted, median=bool(annual), quantiles=output.quantiles, bias=output.bias)


def _summarising(config: Config, plan: Plan, persistence: PersistenceTable) -> Summarising | None:
    if not (wanted := _summaries(config, plan.dataset)):
        return None
    explain_periods(wanted, plan.dates, plan.dataset.domain.annual)
    rules = SummaryRules(wanted, reporting_of(plan.dataset), plan.settings.transform)
    by_fold = fold_rules(plan, wanted, config.annual)
    seed, cores = config.mcmc.seed, config.run.cores
    return Summarising(rules, by_fold, plan.dataset, config.output, seed, cores, persistence)


def _summaries(config: Config, dataset: Dataset) -> dict[str, PeriodSummary]:
    """By the stem of each one's file."""
    wanted = {
        f"Summary_{name}": at_its_level(name, summary, dataset)
        for name, summary in config.summaries.items()
    }
    if not (config.annual and config.model.sampled):
        return wanted
    return {DESIGN_VALUES: design_values(config.annual, config.output.thresholds, dataset)} | wanted
