# Each step replaces its files in one move and then leaves a stamp. Were the files themselves the outputs,
# Snakemake would delete the old results before the new ones exist.
rule pool:
    localrule: True
    input:
        finished_blocks,
    output:
        stamp=stamp_of("pool"),
    log:
        "logs/pool.log",
    params:
        python=sys.executable,
    conda:
        ENVIRONMENT
    shell:
        "exec {params.python:q} -Pm stableou.cli.step pool {output.stamp:q} {log:q}"


rule summarise:
    localrule: True
    input:
        stamp_of("pool"),
    output:
        stamp=stamp_of("summarise"),
    log:
        "logs/summarise.log",
    params:
        python=sys.executable,
    conda:
        ENVIRONMENT
    shell:
        "exec {params.python:q} -Pm stableou.cli.step summarise {output.stamp:q} {log:q}"


rule judge:
    localrule: True
    input:
        stamp_of("summarise"),
    output:
        stamp=stamp_of("judge"),
    log:
        "logs/judge.log",
    params:
        python=sys.executable,
    conda:
        ENVIRONMENT
    shell:
        "exec {params.python:q} -Pm stableou.cli.step judge {output.stamp:q} {log:q}"


rule draw:
    localrule: True
    input:
        [stamp_of(step) for step in STEPS if step != "draw"],
    output:
        stamp=stamp_of("draw"),
    log:
        "logs/draw.log",
    params:
        python=sys.executable,
    conda:
        ENVIRONMENT
    shell:
        "exec {params.python:q} -Pm stableou.cli.step draw {output.stamp:q} {log:q}"
