"""Refusing, before any work, a claim that the study's cells could not decide."""

from pathlib import Path

from stableou.base.errors import InputError
from stableou.study.claims.published import COLUMNS, REQUIRED, entries_of
from stableou.study.claims.samples import checked_measure, quantity_of
from stableou.study.claims.selection import CellFacts, Row, along_of, map_cells, rows_of
from stableou.study.plan.measuring import catalogue_of
from stableou.study.plan.named_components import errors_at
from stableou.study.spec.claims import FINITE_SAMPLE, TWIN, ClaimPart
from stableou.study.spec.design import Design, TableRows
from stableou.study.spec.document import Place
from stableou.study.spec.fields import lam_for_lambda
from stableou.study.spec.formulas import evaluate
from stableou.study.spec.loading import Source


def check_claims(source: Source, design: Design) -> None:
    """Refuse a claim that could not be judged. The published tables are read into the design."""
    claims = source.study.claims
    cells = _planned_cells(design) if claims else []
    measures = catalogue_of(design)
    for index, claim in enumerate(claims):
        if claim.id in (earlier.id for earlier in claims[:index]):
            raise source.error(("claims", index, "id"), f"two claims are called {claim.id!r}")
        number = -1
        for part in claim.checks():
            twin = part.name.endswith(TWIN)
            if not twin:
                number += 1
            place: Place = ("claims", index, "parts", number)
            with errors_at(source, (*place, "twin") if twin else place):
                if part.file:
                    design.tables[part.file] = _read_table(source.folder / part.file)
                    for entry in entries_of(part, design.tables[part.file], cells, measures):
                        _check_theory(entry.part, entry.estimator, [entry.cell], design)
                    continue
                if part.measure:
                    checked_measure(part, measures)
                for estimator, row in rows_of(part, cells):
                    _check_theory(part, estimator, row, design)
                    _check_formulas(part, row)
                    _check_statistics(part, row, design)
        if claim.map:
            with errors_at(source, ("claims", index, "map")):
                map_cells(claim.map, cells)


def _read_table(file: Path) -> TableRows:
    # Imported here, so that a study without tables does not wait for pandas.
    from stableou.data.files import file_cells

    names, rows, lines = file_cells(file, REQUIRED)
    # Names of our own columns are read whatever their case. A factor keeps its own, since T is not t.
    names = [name.lower() if name.lower() in COLUMNS else lam_for_lambda(name) for name in names]
    if len(set(names)) < len(names):
        raise InputError(f"{file} has two columns of one name")
    filled = [(line, [text.strip() for text in row]) for line, row in zip(lines, rows, strict=True)]
    return [(line, dict(zip(names, row, strict=True))) for line, row in filled if any(row)]


def _planned_cells(design: Design) -> list[CellFacts]:
    return [
        CellFacts(
            index,
            {name: cell.value(name) for name in design.factors},
            {grid: design.links.get(grid, {}) for grid in cell.grids},
            list(cell.fits),
            list(design.truth_of(cell)),
        )
        for index, cell in enumerate(design.cells)
    ]


def _check_theory(part: ClaimPart, estimator: str | None, row: Row, design: Design) -> None:
    """Refuse a part that needs a bound or a norming which its cells lack."""
    if part.statistic or part.extra or part.kind == "coverage":
        return
    quantity = "normalised" if part.kind == "risk" else quantity_of(part)
    if part.measure and part.measure.startswith("efficiency"):
        quantity = "standardised"
    for cell in (design.cells[facts.index] for facts in row):
        if quantity in ("standardised", "centred") and not cell.has_bound:
            raise InputError(
                "it needs the bound on an estimator's error, which a model of your own has only with `loglik`"
            )
        if quantity in ("normalised", "distance") and not cell.has_norming:
            raise InputError(
                "it needs the paper's norming, which only the basic model has, with beta below 2. "
                "Use `quantity: error` or `quantity: studentised`"
            )
        if (part.kind == "risk" or part.law == "mixed-normal") and cell.fits[str(estimator)].known:
            raise InputError(f"its limit is that of an estimator that knows no parameter, unlike {estimator}")


def _check_statistics(part: ClaimPart, row: Row, design: Design) -> None:
    """Refuse a part whose statistic is not computed. What a user's returns is not known until it has run."""
    products = design.cells[row[-1].index].statistics.values()
    methods = [design.products[product].recipe.method for product in products]
    if part.law == "mixed-normal" and "limit" not in methods:
        raise InputError("the law mixed-normal needs draws from it: add `statistics: [limit]`")
    if part.quantity == "centred" and "centring" not in methods:
        raise InputError("the quantity centred needs each path's centre: add `statistics: [centring]`")
    if part.statistic and not methods:
        raise InputError("it measures a statistic, but some of its cells list none under `statistics`")


def _check_formulas(part: ClaimPart, row: Row) -> None:
    """Refuse a target, a rate or a decay that has no fitting value in some cell."""
    along = along_of(part)
    if (part.rate or part.decay) and len(row) < 3:
        what = "a rate" if part.rate else "a decay"
        raise InputError(f"{what} needs three or more values of {along}, and some cells have {len(row)}")
    for cell in row:
        if part.target != FINITE_SAMPLE:
            evaluate(part.target or "0", cell.factors)
        for formula in filter(None, (part.rate, part.decay)):
            if evaluate(formula, cell.factors) <= 0:
                raise InputError(
                    f"{formula!r} must be positive, and is not at {along} = {cell.factors[along]}"
                )
    if part.decay:
        *earlier, last = (evaluate(part.decay, cell.factors) for cell in row)
        if last >= earlier[-1]:
            raise InputError(f"the decay {part.decay!r} must fall as {along} grows, as 1/sqrt({along}) does")
