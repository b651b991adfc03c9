# The rules as a module. Its config takes `study`, `out` and any of a study's keys; `so.snakefile()` is its path.
from stableou.workflow.launch import Launch

STUDY = Launch(config, workflow)
OUT = STUDY.out


include: "rules/simulate.smk"
include: "rules/results.smk"
