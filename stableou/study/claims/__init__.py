"""Claims: statements in a study file, each judged from the stored replicates by a rule fixed beforehand."""
