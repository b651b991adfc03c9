"""The two ways to run a study: a loop in this process, and the rules of Snakemake."""
