# About 20 seconds of work in two or three jobs, with a plug-in of each kind.
seed: 7
replicates: 40
covariates: [constant, "mine.py:season"]
noise: [stable, "mine.py:student"]
estimators: [kstep, mle, "mine.py:slow"]
grid: {mu: [[2, 1]], beta: [1.2, 1.7], n: 128}
report: {figures: coverage, pdf: false}
execution: {job_minutes: 0.15, block_size: 10}
