"""The exact software behind a study: the versions of its libraries."""

from collections.abc import Iterable
from contextlib import suppress
from importlib import metadata

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def library_versions(modules: Iterable[str]) -> dict[str, str]:
    """What is installed of all that this package needs, of these modules' packages, and of what they need."""
    providers = metadata.packages_distributions()
    pending = ["stableou", *(name for module in modules for name in providers.get(module, []))]
    versions: dict[str, str] = {}
    while pending:
        if (name := canonicalize_name(pending.pop())) not in versions:
            with suppress(metadata.PackageNotFoundError):
                versions[name] = metadata.version(name)
                needs = map(Requirement, metadata.requires(name) or [])
                pending += [each.name for each in needs if not each.marker or each.marker.evaluate()]
    return dict(sorted(versions.items()))
