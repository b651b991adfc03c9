"""Names as a reader should see them: in Unicode, or typeset. Names from data and studies stay text."""

import re

_GREEK = {"lam": "λ", "mu": "μ", "beta": "β", "sigma": "\N{GREEK SMALL LETTER SIGMA}", "kappa": "κ"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_INDEXED = re.compile(r"(mu|y)([0-9]+)")
_COEFFICIENT = re.compile(r"(lam|sigma|baseline|local)_(.+)", re.DOTALL)


def symbol(name: str) -> str:
    """A parameter or factor as the paper writes it: `mu1` is μ₁. Other names are left alone."""
    if indexed := _INDEXED.fullmatch(name):
        return _GREEK.get(indexed[1], indexed[1]) + indexed[2].translate(_SUBSCRIPTS)
    if found := _COEFFICIENT.fullmatch(name):
        return f"v({symbol(found[2])})" if found[1] == "local" else f"{symbol(found[1])}({found[2]})"
    return "v" if name == "local" else _GREEK.get(name, name)


def formula(name: str, hat: bool = False) -> str | None:
    """The same in TeX, if it is one of the model's symbols."""
    found = _INDEXED.fullmatch(name) or re.fullmatch(r"(lam|sigma)_([A-Za-z0-9]+)", name)
    base, index = found.groups() if found else (name, "")
    if base not in (*_GREEK, *"ynTrh"):
        return None
    letter = {"lam": r"\lambda"}.get(base, f"\\{base}" if base in _GREEK else base)
    if hat:
        letter = rf"\hat{{{letter}}}"
    return rf"${letter}_{{\mathrm{{{index}}}}}$" if index else f"${letter}$"


def symbols(text: str) -> str:
    """With the names of the paper's parameters as their symbols."""
    return re.sub(r"\b((lam|sigma)(_\w+)?|mu[0-9]*|beta|kappa)\b", lambda found: symbol(found[0]), text)


def words(identifier: str) -> str:
    """`sigma-bound` and `score_mu1` as words and symbols."""
    return symbols(re.sub(r"(?<=[^\W_])[-_](?=[^\W_])", " ", identifier))


def heading(identifier: str) -> str:
    """Its `words`, with a capital unless they begin with a symbol."""
    text = words(identifier)
    return text[0].upper() + text[1:] if re.match("[a-z]{2}", text) else text


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
