# yaml-language-server: $schema=../workflow/schemas/study.schema.json
title: A quick study
description: >-
  How the preliminary, K-step and maximum likelihood estimators cover, and how efficient they are, as n
  grows: for heavy and light tails, a smooth and a rough covariate, and two orders of the moments.
seed: 1
replicates: 1500
covariates: [constant, rough]
estimators: [preliminary, kstep, mle]
levels: [0.9, 0.95]
grid:
  lam: 1.0
  mu: [[2.0, 1.0]]
  sigma: 1.0
  beta: [0.9, 1.2, 1.5, 1.8]
  kappa: [0.6, 1.0]
  n: [256, 1024, 4096, 16384]
  r: [0.1, 0.2]
  T: 1.0
  y0: 0.0
