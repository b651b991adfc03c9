from stableou.workflow.launch import environment, python


# One job for each part of the grid, such as beta=1.5_n=4096-3f2a9c71be: its factors, and a key of its content.
# So a part that exists is up to date, and would come out the same again. `update` keeps Snakemake from deleting it.
rule simulate:
    output:
        update(OUT / "parts/{part,[A-Za-z0-9_=.-]+}.nc"),
    log:
        OUT / "logs/simulate/{part}.log",
    threads: STUDY.threads
    priority: STUDY.priority
    resources:
        mem_mb=STUDY.megabytes,
        # Slurm's executor would prefer a site's default for this to our request.
        mem_mb_per_cpu=0,
        runtime=STUDY.minutes,
        **STUDY.slurm,
    params:
        python=python,
    conda:
        environment
    shell:
        "exec {params.python:q} -Pm stableou.workflow.job simulate {output:q} {threads}"


# With a target error or several looks, the parts so far decide which come next.
checkpoint plan:
    localrule: True
    input:
        parts=STUDY.parts_of_stage,
        settings=STUDY.settings("pool"),
    output:
        OUT / ".work/stages/after-{stage,[0-9a-f]+}.json",
    log:
        OUT / "logs/plan-{stage}.log",
    params:
        python=python,
        machine=STUDY.machine_json,
    conda:
        environment
    shell:
        "exec {params.python:q} -Pm stableou.workflow.job plan {input.settings:q} {output:q} {params.machine:q}"
