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


def measure_title(part: ClaimPart, measure: Measure | None) -> str:
    """Return a short name for what is measured at each point."""
    if measure:
        return f"{part.probability:g} {measure.title}" if measure.setting == "probability" else measure.title
    quantity = _quantity_name(part)
    return {
        "rate": f"|median {quantity}|" if part.of == "bias" else f"median |{quantity}|",
        "law": "Kolmogorov distance",
        "vanishes": f"median |{quantity}|",
        "median": f"median {quantity}",
        "risk": "risk less the bound",
        "identity": f"largest |{quantity}|",
    }[str(part.kind)]


def rule_of(part: ClaimPart, measure: Measure | None, comparisons: int, alpha: float, looks: int) -> str:
    """Return the sentences that state how a part is decided."""
    along, title = along_of(part), measure_title(part, measure)
    if measure and measure.setting == "level":
        level = setting_of(part, measure)
        title += f" at {100 * (1 - level if measure.subject == 'extra' else level):g}%"
    if part.kind == "identity":
        return f"Supported if the {title} over all replicates is at most {part.tolerance:g}."
    if part.kind == "rate":
        gap = f"minus the slope of log({title} · ({part.rate})) on log {along}: positive if it shrinks faster"
    else:
        gap = f"the {title}{_against(part)}, at the largest {along}"
    region = _REGIONS[part.relation or "equal"].format(f"{part.tolerance:g}")
    decay = ""
    if part.decay:
        decay = f" Otherwise approaching, if the gaps fit L + c · {part.decay}, with L shown to lie there."
    staged = f" and {looks} looks" if looks > 1 else ""
    return (
        f"The gap is {gap}. Supported if its narrow interval lies {region}.{decay} Contradicted if none of "
        f"its wide interval does, which allows for {comparisons} comparison(s){staged}. "
        f"Either verdict is wrong with a chance of at most {alpha:g}."
    )


def table_rule(comparisons: int, alpha: float) -> str:
    """Return the sentences that state how a published table is decided."""
    return (
        "An entry differs if the printed number lies outside the range that our replicates predict for it, "
        "given the Monte Carlo errors of both studies and the rounding. Contradicted if one differs, which "
        f"for a true table has a chance of at most {alpha:g}, over {comparisons} comparison(s). Supported "
        "if none does, and we ran at least as many replicates."
    )


def _quantity_name(part: ClaimPart) -> str:
    if part.statistic:
        return part.statistic[0] if len(part.statistic) == 1 else "statistic"
    if part.extra:
        return part.extra[0] if len(part.extra) == 1 else "extra"
    quantity = quantity_of(part)
    if quantity == "distance":
        return f"distance to {part.reference}"
    if quantity == "centred":
        stretch = f"{part.scale:g} times " if part.kind == "vanishes" and part.scale else ""
        return f"distance to {stretch}the centre"
    return quantity if quantity == "error" else f"{quantity} error"


def _against(part: ClaimPart) -> str:
    """Return the words that say what the measurement is compared with."""
    if part.target == FINITE_SAMPLE:
        return f" less that under {_LAWS[FINITE_SAMPLE]}"
    match part.kind:
        case "law":
            stretched = f", stretched by {part.scale:g}" if part.scale else ""
            return f" of the {_quantity_name(part)} from {_LAWS[str(part.law)]}{stretched}"
        case "coverage":
            return f" less {part.target or f'{part.level or 0.95:g}'}"
        case "efficiency" | "median" | "measure":
            return f" less {part.target or 1}"
        case "risk":
            return f", under the loss 1 - exp(-|u|²/(2·{part.scale or 1:g}²)) of the normalised error u"
    return ""
