"""A part's measure and decision rule, in words."""

from stableou.study.claims.samples import quantity_of, setting_of
from stableou.study.claims.selection import along_of
from stableou.study.measures.catalogue import Measure
from stableou.study.spec.claims import FINITE_SAMPLE, ClaimPart

_LAWS = {
    "normal": "the standard normal law",
    "uniform": "the uniform law",
    "mixed-normal": "the mixed-normal limit",
    FINITE_SAMPLE: "the law for finite n",
    "any-normal": "the nearest centred normal law",
}
_REGIONS = {
    "equal": "within {} of 0",
    "at-least": "above -{}",
    "at-most": "below {}",
    "above": "above {}",
    "below": "below -{}",
}


def measure_of(part: ClaimPart, entry: Measure | None) -> str:
    """Return a short name for what is measured at each point."""
    if entry:
        return f"{part.probability:g} {entry.title}" if entry.setting == "probability" else entry.title
    thing = _thing(part)
    return {
        "rate": f"|median {thing}|" if part.of == "bias" else f"median |{thing}|",
        "law": "Kolmogorov distance",
        "vanishes": f"median |{thing}|",
        "median": f"median {thing}",
        "risk": "risk less the bound",
        "identity": f"largest |{thing}|",
    }[str(part.kind)]


def rule_of(part: ClaimPart, entry: Measure | None, comparisons: int, alpha: float, looks: int) -> str:
    along, measure = along_of(part), measure_of(part, entry)
    if entry and entry.setting == "level":
        level = setting_of(part, entry)
        measure += f" at {100 * (1 - level if entry.subject == 'extra' else level):g}%"
    if part.kind == "identity":
        return f"Supported if the {measure} over all replicates is at most {part.tolerance:g}."
    if part.kind == "rate":
        gap = (
            f"minus the slope of log({measure} · ({part.rate})) on log {along}: positive if it shrinks faster"
        )
    else:
        gap = f"the {measure}{_against(part)}, at the largest {along}"
    region = _REGIONS[part.relation or "equal"].format(f"{part.tolerance:g}")
    fitted = f" Otherwise approaching, if the gaps fit L + c · {part.decay}, with L shown to lie there."
    decay = fitted if part.decay else ""
    staged = f" and {looks} looks" if looks > 1 else ""
    return (
        f"The gap is {gap}. Supported if its narrow interval lies {region}.{decay} Contradicted if none of "
        f"its wide interval does, which allows for {comparisons} comparison(s){staged}. "
        f"Either verdict is wrong with a chance of at most {alpha:g}."
    )


def table_rule(comparisons: int, alpha: float) -> str:
    return (
        "An entry differs if the printed number lies outside the range that our replicates predict for it, "
        "given the Monte Carlo errors of both studies and the rounding. Contradicted if one differs, which "
        f"for a true table has a chance of at most {alpha:g}, over {comparisons} comparison(s). Supported "
        "if none does, and we ran at least as many replicates."
    )


def _thing(part: ClaimPart) -> str:
    if names := part.statistic or part.extra:
        return names[0] if len(names) == 1 else "statistic" if part.statistic else "extra"
    quantity = quantity_of(part)
    if quantity == "distance":
        return f"distance to {part.reference}"
    if quantity == "centred":
        stretch = f"{part.scale:g} times " if part.kind == "vanishes" and part.scale else ""
        return f"distance to {stretch}the centre"
    return quantity if quantity == "error" else f"{quantity} error"


def _against(part: ClaimPart) -> str:
    if part.target == FINITE_SAMPLE:
        return f" less that under {_LAWS[FINITE_SAMPLE]}"
    match part.kind:
        case "law":
            stretched = f", stretched by {part.scale:g}" if part.scale else ""
            return f" of the {_thing(part)} from {_LAWS[str(part.law)]}{stretched}"
        case "coverage":
            return f" less {part.target or f'{part.level or 0.95:g}'}"
        case "efficiency" | "median" | "measure":
            return f" less {part.target or 1}"
        case "risk":
            return f", under the loss 1 - exp(-|u|²/(2·{part.scale or 1:g}²)) of the normalised error u"
    return ""
