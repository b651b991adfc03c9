"""Calling Snakemake on the shipped workflow."""

import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from stableou.base.errors import InputError
from stableou.base.files import is_writable
from stableou.study.spec.loading import BUNDLE
from stableou.study.store.files import digest, write_json
from stableou.study.store.workspace import WORK


def usual_profile() -> str | None:
    """Return and announce the profile of $SNAKEMAKE_PROFILE, which may send the work to a cluster."""
    if (profile := os.environ.get("SNAKEMAKE_PROFILE", "")) in ("", "none"):
        return None
    print(
        f"Using the profile {profile}, from $SNAKEMAKE_PROFILE. To run here, add --profile none.",
        file=sys.stderr,
    )
    return profile


@dataclass(frozen=True)
class SnakemakeCall:
    """The options of `stableou run`, as Snakemake takes them. `passed` are those after `--`."""

    study: Path
    folder: Path
    cores: int | None
    profile: str | None
    account: str | None
    partition: str | None
    passed: list[str]
    retry_failed: bool = False

    @property
    def may_submit(self) -> bool:
        """Whether another executor may be meant, to which `--cores` means all the cluster's."""
        return self.profile not in (None, "none") or any(
            option.startswith(("--executor", "-e", "--profile")) for option in self.passed
        )

    @property
    def is_needed(self) -> bool:
        """Whether there is a profile or an option for Snakemake. Otherwise it would only add to the wait."""
        return self.profile not in (None, "none") or bool(self.passed)

    def check(self) -> None:
        if self.folder.exists() and not self.folder.is_dir():
            raise InputError(f"The results folder {self.folder} is a file.")
        if self.passed and not self.passed[0].startswith("-"):
            raise InputError(
                f"Unexpected {self.passed[0]!r}: run takes one study, and Snakemake's options follow --."
            )
        if any(option.startswith("--configfile") for option in self.passed):
            raise InputError("run takes one study file. Give --configfile to snakemake itself.")
        if (self.account or self.partition) and not self.may_submit:
            raise InputError("--account and --partition need --profile slurm.")
        if self.profile == "slurm" and not self.passed and not shutil.which("sbatch"):
            raise InputError(
                "--profile slurm needs Slurm, and there is no sbatch here. Start on a login node."
            )

    def arguments(self) -> list[str]:
        from stableou.study.run.sizes import allotted_cores

        # Working in the results folder, with the settings in a file, keeps users' names off Snakemake's
        # command lines and out of its patterns.
        folder = self.folder.absolute()
        config = {"study": str(self.study.absolute()), "out": ".", "retry_failed": self.retry_failed}
        config |= {"slurm_account": self.account, "slurm_partition": self.partition}
        configfile = folder / WORK / f"config-{digest(config)}.json"
        write_json(configfile, config)
        arguments = ["--snakefile", str(BUNDLE / "Snakefile"), "--directory", str(folder)]
        arguments += ["--workflow-profile", str(BUNDLE / "profiles" / "default" / "config.yaml")]
        if self.profile and self.profile != os.environ.get("SNAKEMAKE_PROFILE"):
            shipped = BUNDLE / "workflow" / "profiles" / self.profile
            is_shipped = self.profile.isalnum() and shipped.is_dir()
            arguments += ["--profile", str(shipped) if is_shipped else self.profile]
        if self.cores or not self.may_submit:
            arguments += ["--cores", str(self.cores or allotted_cores())]
        return [*arguments, *self.passed, "--configfile", str(configfile)]

    def succeeds(self) -> bool:
        """Run Snakemake in this process."""
        from snakemake.cli import main

        # Snakemake insists on a cache of its own, and a home may be read-only.
        if not is_writable(platformdirs.user_cache_path("snakemake")):
            os.environ["XDG_CACHE_HOME"] = str(self.folder.absolute() / WORK / "cache")
        try:
            main(self.arguments())
        except SystemExit as end:
            return not end.code
        return True
