# snakemake --cores 2 [--configfile STUDY.yaml] [--config seed=7 out=FOLDER]
# With no study it runs config/quick.yaml. docs/workflow.md shows how to use the rules as a module.
import signal

from stableou.workflow.launch import Launch

STUDY = Launch(config, workflow, workflow.overwrite_configfiles)
OUT = STUDY.out


rule all:
    localrule: True
    input:
        OUT / "report.html",
        STUDY.figures_and_tables,


include: "workflow/rules/simulate.smk"
include: "workflow/rules/results.smk"


onstart:
    # Snakemake's own answer to SIGTERM can wait for ever, and the study's folder would stay held. Our jobs end with it.
    if workflow.local_exec:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
