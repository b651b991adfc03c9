"""A finished study as one zip file, with all that is needed to run it again."""

import json
import os
import platform
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from stableou import __version__
from stableou.base.errors import InputError
from stableou.base.files import replacing, user_path
from stableou.study.archive.manifest import MANIFEST, RESULTS, Manifest, checksum
from stableou.study.plan.components import own_files
from stableou.study.plan.expand import design_of
from stableou.study.plan.plugins import FUNCTIONS, SAVED, plugin_sources
from stableou.study.run.replay import design_in
from stableou.study.run.steps import REPORT_FILES
from stableou.study.spec.design import ComponentSpec, Design
from stableou.study.spec.document import as_yaml, with_texts
from stableou.study.spec.keys import Study
from stableou.study.spec.loading import load_study
from stableou.study.store import workspace
from stableou.study.store.files import digest, write_json, write_netcdf
from stableou.study.store.provenance import Commit, commit_of, package_commit
from stableou.study.store.results import CLAIMS, REPLICATES, STUDY, SUMMARY, TIMING, open_stored

_README = """\
# {title}

A simulation study of the stable Ornstein-Uhlenbeck regression, made with stableou {version}.

- `results/report.html` is the report, and `results/replicates.nc` holds every estimate.
- `{study}` is the study file. Any code and data of the authors' own lie around it.
- `manifest.json` has the commits, the platform and a checksum of each file.

To check it, install Python {python}, the libraries in `requirements.txt`, and stableou {version}{commit}.
Then, in this folder:

    stableou verify .
    stableou run {study} --out again

The first computes a random sample of the replicates again, and compares. The second computes them all.
Both run the authors' code with your rights. Read it first, or use a container.
"""


_FOLDERS = re.compile(r"""(?<![\w.)\]/~-])/(?:[^\s/'"]+/)+""")


def _users_components(design: Design) -> list[ComponentSpec]:
    """Return each component that names files of the user's, once."""
    used = [product.recipe for product in design.products.values()]
    used += design.measures.values()
    used += [
        ComponentSpec(kind="measure", method="table", options={"file": file}, code=digest(rows))
        for file, rows in design.tables.items()
    ]
    used += [recipe for scenario in design.scenarios.values() for recipe in scenario.components]
    unique = {(spec.code, repr(own_files(spec))): spec for spec in used if any(own_files(spec))}
    return list(unique.values())


class _Relocation:
    """Where a study's files go in an archive, and its study and results with no path of this machine.

    The user's files keep their places relative to the study file, for their code may count on that.
    """

    def __init__(self, design: Design, results: Path) -> None:
        self.folder, self.results = Path(design.folder), results.resolve()
        # From each of the user's files to its path from the study file, and from each text that names one.
        self.files: dict[Path, str] = {}
        self.texts: dict[str, str] = {}
        self.modules: set[str] = set()
        for recipe in _users_components(design):
            self._add(*own_files(recipe))
        depth = max((Path(place).parts.count("..") for place in self.files.values()), default=0)
        self.home = Path(*["study"] * (depth + 1))

    def place(self, file: Path) -> str:
        """Return a file's path from the archive's top folder."""
        return os.path.normpath(self.home / (self.files.get(file) or os.path.relpath(file, self.folder)))

    def python_path(self) -> list[str]:
        """Return the folders of PYTHONPATH that hold some of the user's files."""
        entries = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
        folders = [Path(entry).resolve() for entry in entries]
        used = [folder for folder in folders if any(file.is_relative_to(folder) for file in self.files)]
        return [self.place(folder) for folder in used]

    def study(self, study: dict[str, Any]) -> dict[str, Any]:
        return with_texts(study, self._text)

    def copy_dataset(self, file: Path, target: Path) -> bool:
        """Copy a NetCDF file with no path of this machine, and return whether it held one."""
        with open_stored(file) as stored:
            moved = stored.assign_attrs(study=json.dumps(self.study(json.loads(stored.attrs["study"]))))
            changed = json.loads(moved.attrs["study"]) != json.loads(stored.attrs["study"])
            for name, variable in stored.data_vars.items():
                if variable.dtype.kind in "UO":
                    change = self._message if name == "message_text" else self._text
                    texts = np.array([change(text) for text in variable.values.flat], dtype=str)
                    changed |= bool((texts != variable.values.ravel()).any())
                    moved[name] = variable.dims, texts.reshape(variable.shape), variable.attrs
            if changed:
                write_netcdf(moved.drop_encoding(), target)
            else:
                shutil.copyfile(file, target)
        return changed

    def local_folders(self) -> list[str]:
        """Return the folders whose names would betray this machine, the longest first."""
        known = {self.folder, self.results, Path(sys.prefix), Path(__file__).parents[3], user_path("~")}
        return sorted((f"{folder}/" for folder in known if len(folder.parts) > 1), key=len, reverse=True)

    def _add(self, references: list[str], data: list[str]) -> None:
        for written in data:
            place = self._keep(self._found(written))
            self.texts[written] = written if os.path.normpath(written) == place else place
        for reference in references:
            written, _, name = reference.rpartition(":")
            script, sources = self._found(written), plugin_sources(reference, self.folder, data)
            if SAVED.fullmatch(reference):
                saved = script.parent.glob(f"{script.stem}.*")
                self.files |= {file: f"{FUNCTIONS}/{file.name}" for file in saved}
            for file in sources.files:
                self._keep(file)
            self.texts[reference] = f"{self.files[script]}:{name}"
            self.modules |= set(sources.libraries)

    def _keep(self, file: Path) -> str:
        return self.files.setdefault(file, os.path.relpath(file, self.folder))

    def _found(self, written: str) -> Path:
        return (self.folder / user_path(written.replace("\\", "/"))).resolve()

    def _text(self, text: str) -> str:
        saved = SAVED.fullmatch(text)
        return f"{FUNCTIONS}/{saved[1]}" if saved else self.texts.get(text, text)

    def _message(self, text: str) -> str:
        for folder in self.local_folders():
            text = text.replace(folder, "")
        return _FOLDERS.sub(".../", text)


def pack(folder: Path, archive: Path, draw: Callable[[Path], object]) -> list[str]:
    """Write the archive, and return the warnings that its author should read."""
    stored = workspace.stored_design(folder)
    if not (folder / REPLICATES).is_file() or not workspace.is_finished(folder):
        raise InputError(f"The run in {folder} is unfinished, or has no {REPLICATES}. Run the study again.")
    design = design_in(folder)
    if _users_code(design) != _users_code(stored):
        with open_stored(folder / REPLICATES) as replicates:
            version = json.loads(replicates.attrs["versions"])["stableou"]
        if version != __version__:
            raise InputError(
                f"stableou {version} ran the study in {folder}, so only that version can tell whether your "
                "functions are still those that made the results. Pack it with that version."
            )
        raise InputError(
            f"A plug-in, or a file that the study uses, has changed since the run in {folder}, so the "
            "archive would not hold what made the results. Run the study again."
        )
    current = _all_code(design) == _all_code(stored)
    warnings = [] if current else ["stableou has changed since the run, so its commit is not recorded."]
    relocation = _Relocation(design, folder)
    with tempfile.TemporaryDirectory(prefix="stableou-") as scratch:
        top = Path(scratch)
        study = relocation.study(stored.study)
        for file in relocation.files:
            _copy(file, top / relocation.place(file))
        _write_study(study, top / relocation.home / "study.yaml")
        _require_same_cells(top / relocation.home / "study.yaml", design)
        _copy_results(folder, top / RESULTS, relocation, draw)
        _describe(top, relocation, study, package_commit() if current else None)
        warnings += _remaining_paths(top, relocation)
        with replacing(archive) as temporary, zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as zipped:
            for file in _files(top):
                zipped.write(file, archive.stem / file.relative_to(top))
    return warnings


def _users_code(design: Design) -> set[str]:
    return {recipe.code for recipe in _users_components(design)}


def _all_code(design: Design) -> set[str]:
    """Return the fingerprints, which unlike the work's keys do not follow the way to a model's function."""
    products = {product.recipe.code for product in design.products.values()}
    return products | {scenario.code for scenario in design.scenarios.values()}


def _files(top: Path) -> list[Path]:
    return sorted(file for file in top.rglob("*") if file.is_file())


def _copy(file: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(file, target)


def _write_study(study: dict[str, Any], file: Path) -> None:
    """Write the study without its defaults, as a person would write it, if that reads back the same."""
    whole = Study.model_validate(study)
    brief = whole.model_dump(mode="json", exclude_defaults=True)
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(as_yaml(brief), "utf-8")
    try:
        same = load_study(file).study.model_dump(exclude={"title"}) == whole.model_dump(exclude={"title"})
    except InputError:
        same = False
    if not same:
        write_json(file, study, indent=1)


def _require_same_cells(file: Path, design: Design) -> None:
    """Load the packed study from its own files, as its reader will, and see that it is the same."""
    try:
        packed = design_of(load_study(file), is_stored=True)
    except InputError as error:
        raise InputError(
            f"The packed study does not load. Is a file that it reads missing from `depends`? {error}"
        ) from None
    has_same_cells = {cell.id for cell in design.cells} == {cell.id for cell in packed.cells}
    if not has_same_cells or design.estimators.keys() != packed.estimators.keys():
        raise InputError(
            "An option holds an absolute path that is part of the name of a cell or an estimator. Write it "
            "relative to the study file, and run the study again."
        )


def _copy_results(
    folder: Path, target: Path, relocation: _Relocation, draw: Callable[[Path], object]
) -> None:
    if (folder / CLAIMS).is_file():
        _copy(folder / CLAIMS, target / CLAIMS)
    write_json(target / STUDY, relocation.study(json.loads((folder / STUDY).read_text())), indent=1)
    moved = [relocation.copy_dataset(folder / name, target / name) for name in (REPLICATES, SUMMARY)]
    if (folder / TIMING).is_file():
        relocation.copy_dataset(folder / TIMING, target / TIMING)
    if any(moved):
        # The report quotes the same paths, in HTML and in LaTeX.
        draw(target)
        return
    for file in (file for pattern in REPORT_FILES for file in folder.glob(pattern) if file.is_file()):
        _copy(file, target / file.relative_to(folder))


def _describe(top: Path, relocation: _Relocation, study: dict[str, Any], commit: Commit | None) -> None:
    """Write requirements.txt, README.md and the manifest."""
    with open_stored(top / RESULTS / REPLICATES) as replicates:
        recorded = json.loads(replicates.attrs["versions"])
    versions = _library_versions(relocation.modules)
    versions |= {canonicalize_name(name): version for name, version in recorded.items()}
    libraries = [name for name in versions if name not in ("python", "stableou")]
    (top / "requirements.txt").write_text("".join(f"{name}=={versions[name]}\n" for name in libraries))
    file, origin = str(relocation.home / "study.yaml"), ""
    if commit:
        edits = ", with edits" if commit["modified"] else ""
        origin = f" (commit {commit['commit']}{edits})"
    readme = _README.format(
        title=study["title"] or "A study",
        study=file,
        version=versions["stableou"],
        python=versions["python"],
        commit=origin,
    )
    (top / "README.md").write_text(readme, "utf-8")
    manifest = Manifest(
        study=file,
        code=sorted(map(relocation.place, relocation.files)),
        python_path=relocation.python_path(),
        versions=versions,
        platform=f"{platform.system()} {platform.machine()}",
        commits={"stableou": commit, "study": commit_of(relocation.folder)},
        sha256={str(held.relative_to(top)): checksum(held) for held in _files(top)},
    )
    write_json(top / MANIFEST, manifest.model_dump(), indent=1)


def _remaining_paths(top: Path, relocation: _Relocation) -> list[str]:
    """Return warnings of paths in the user's own code, options and texts, which are not ours to rewrite."""
    warnings = []
    for file in (*map(relocation.place, relocation.files), str(relocation.home / "study.yaml")):
        content = (top / file).read_bytes()
        if found := [folder for folder in relocation.local_folders() if folder[:-1].encode() in content]:
            warnings.append(f"{file} names {found[0]}, which another machine will not have.")
    return warnings


def _library_versions(modules: Iterable[str]) -> dict[str, str]:
    """Return the installed versions of this package, of these modules' packages, and of all they need."""
    providers = metadata.packages_distributions()
    pending = ["stableou", *(name for module in modules for name in providers.get(module, []))]
    versions: dict[str, str] = {}
    while pending:
        if (name := canonicalize_name(pending.pop())) not in versions:
            with suppress(metadata.PackageNotFoundError):
                versions[name] = metadata.version(name)
                needs = map(Requirement, metadata.requires(name) or [])
                pending += [need.name for need in needs if not need.marker or need.marker.evaluate()]
    return dict(sorted(versions.items()))
