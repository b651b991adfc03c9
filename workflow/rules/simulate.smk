# Blocks are named by their content and outlive any one run, so a job's declared output is only a marker.
rule simulate:
    output:
        done=f"{RUNS}/{{job}}.done",
    log:
        "logs/simulate-{job}.log",
    threads: lambda wildcards: launch.cores_of(wildcards.job)
    resources:
        mem_mb=lambda wildcards, attempt: launch.megabytes_of(wildcards.job, attempt),
        runtime=lambda wildcards, attempt: launch.minutes_of(wildcards.job, attempt),
    params:
        python=sys.executable,
    conda:
        ENVIRONMENT
    shell:
        "exec {params.python:q} -Pm stableou.cli.step simulate {output.done:q} {log:q} --cores {threads}"


checkpoint stage:
    localrule: True
    input:
        lambda wildcards: RUN.markers(int(wildcards.stage)),
    output:
        touch(f"{RUNS}/{{run}}-{{stage}}.stage"),
