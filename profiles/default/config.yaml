# Snakemake reads this for the Snakefile beside it. A study's folder has a lock that ends with its process, so
# nothing needs unlocking after a kill. What a result depends on is in its inputs, so their times are enough.
nolock: true
rerun-incomplete: true
rerun-triggers: mtime
scheduler: greedy
