"""Reading the files that a site sends. Each has some of the trial's patients, and some of their values."""

from collections.abc import Collection

from ..._core.support.errors import first_few
from ..._core.support.remarks import Kind
from ..._readers import Layout, LayoutSource, MissingColumns, Patients, Source, load_layout, read_patients
from ..._readers.account import account_of
from ..._readers.columns import column_key
from ..live.covariates import with_covariates
from ..live.design_file import PlannedCovariate
from ..live.planned_columns import check_coding, planned_columns
from .ledger import Ledger
from .terms import Terms


def read_site_file(
    terms: Terms, source: Source, layout: LayoutSource, unread: Collection[str], needs_all_pre: bool = False
) -> Patients:
    """Its columns have their standard names, or the plan's."""
    population = terms.population
    names = planned_columns(terms.settings, len(population.labels) > 1)._replace(needs_all_pre=needs_all_pre)
    try:
        return read_patients(
            source, population, layout, optional=(), unread=unread, is_whole_trial=False, other_names=names
        )
    except MissingColumns as error:
        choices = {"subpopulation": names.subpopulation, "outcome": [[name] for name in names.outcome]}
        others = [" and ".join(map(repr, columns)) for role in error.missing for columns in choices.get(role, ())]
        if not others:
            raise
        raise MissingColumns(f"{error}. Or use the plan's names: {', or '.join(others)}", error.missing) from None


def read_candidates(ledger: Ledger, source: Source, layout: LayoutSource) -> Patients:
    """The file must have a column for each of the trial's covariates."""
    planned = ledger.terms.settings.covariates
    unread = ("arm", "outcome", "event", "censored", "p_treatment")
    layout = with_covariates(_checked_layout(ledger, layout), planned)
    file = read_site_file(ledger.terms, source, layout, unread, needs_all_pre=True)
    ledger.remarks.extend(account_of(file, None))
    ledger.remarks.extend(file.remarks.without(Kind.PENDING_OUTCOMES))
    return file


def read_results(ledger: Ledger, source: Source, layout: LayoutSource) -> Patients:
    """With those of the trial's covariates that the file has."""
    settings = ledger.terms.settings
    given = _checked_layout(ledger, layout)
    unread = ("subpopulation", "arm", "position", "enrolled", "p_treatment")

    def read(covariates: list[PlannedCovariate]) -> Patients:
        return read_site_file(ledger.terms, source, with_covariates(given, covariates), unread)

    try:
        file = read(settings.covariates)
    except MissingColumns as error:
        absent = set(map(column_key, error.missing))
        file = read([covariate for covariate in settings.covariates if column_key(covariate.name) not in absent])
    ledger.remarks.extend(account_of(file, settings.outcome, settings.lower_is_better, by_arm=False))
    check_coding(settings, given, file, ledger.remarks)
    ledger.remarks.extend(file.remarks.without(Kind.PENDING_OUTCOMES))
    return file


def _checked_layout(ledger: Ledger, source: LayoutSource) -> Layout:
    layout = load_layout(source)
    own = {column_key(covariate.name) for covariate in ledger.terms.settings.covariates}
    if others := first_few(repr(name) for name in layout.names_for("covariates") if column_key(name) not in own):
        ledger.remarks.warn(f"the layout's covariates {others} are not stored, since the trial was opened without them")
    return layout
