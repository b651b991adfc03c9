# `settings` holds the study as a step reads it. It is written only when that step's result would differ.
# Each step replaces its files in one move, and `update` keeps Snakemake from deleting the old ones first.
rule pool:
    localrule: True
    input:
        parts=lambda wildcards: STUDY.parts(checkpoints.plan),
        settings=STUDY.settings("pool"),
    output:
        update(OUT / "replicates.nc"),
        update(OUT / "timing.nc"),
    log:
        OUT / "logs/pool.log",
    params:
        python=python,
    conda:
        environment
    shell:
        "exec {params.python:q} -Pm stableou.workflow.job pool {input.settings:q} {threads}"


rule summarise:
    localrule: True
    input:
        OUT / "replicates.nc",
        settings=STUDY.settings("summarise"),
    output:
        update(OUT / "summary.nc"),
    log:
        OUT / "logs/summarise.log",
    params:
        python=python,
    conda:
        environment
    shell:
        "exec {params.python:q} -Pm stableou.workflow.job summarise {input.settings:q} {threads}"


rule judge:
    localrule: True
    input:
        OUT / "replicates.nc",
        OUT / "summary.nc",
        settings=STUDY.settings("judge"),
    output:
        update(OUT / "claims.json"),
    log:
        OUT / "logs/judge.log",
    params:
        python=python,
    conda:
        environment
    shell:
        "exec {params.python:q} -Pm stableou.workflow.job judge {input.settings:q} {threads}"


rule draw:
    localrule: True
    input:
        OUT / "summary.nc",
        [OUT / "claims.json"] if STUDY.has_claims else [],
        settings=STUDY.settings("draw"),
    output:
        report(update(OUT / "report.html"), category="Report"),
        update(OUT / "study.json"),
    log:
        OUT / "logs/draw.log",
    threads: STUDY.local_cores
    params:
        python=python,
    conda:
        environment
    shell:
        "exec {params.python:q} -Pm stableou.workflow.job draw {input.settings:q} {threads}"
