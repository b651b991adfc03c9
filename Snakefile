# snakemake --cores 2 [--config study=NAME_OR_FILE out=FOLDER]


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/results.smk"


rule all:
    default_target: True
    localrule: True
    input:
        finished_blocks,
        [stamp_of(step) for step in STEPS],
