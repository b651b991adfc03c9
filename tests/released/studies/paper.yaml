# The replication of the paper. docs/replication.md gives its cost and its results.
title: Replication of the paper
description: >-
  The numerical section that H. Masuda's "Optimal stable Ornstein-Uhlenbeck regression" lacks: an experiment
  for each of its theorems and remarks, judged by a stated rule.
seed: 2023
covariates: [constant, cosine]
levels: [0.9, 0.95]
claims: claims/paper.yaml

report:
  grids: [main]
  figures: [coverage, efficiency, failures, zip, nested-loop, paired]
  max_figures: 1

# lam, sigma and T are 1, and y0 is 0, unless a grid says otherwise. r = 0.15 is below beta/4 in every cell that has it.
grid:
  # The plain design, in which the limits arrive slowly: the warning about finite samples.
  - name: main
    replicates: 5000
    estimators:
      - preliminary
      - kstep
      - &paper {name: kstep-paper, method: kstep, keep_zeros: true}
      - scoring
      - mle
      - least-squares
    mu: &mu [[2, 1]]
    beta: [0.8, 1.0, 1.2, 1.5, 1.8]
    n: [64, 256, 1024, 4096, 16384]
    r: 0.15

  - name: finite
    replicates: 6000
    estimators: [mle]
    lam: [-1, 1]
    mu: *mu
    beta: [1.2, 1.5, 1.8, 1.9]
    n: [1024, 4096]
    r: 0.15

  - name: zeros
    replicates: 1000
    estimators: [kstep, *paper]
    mu: *mu
    beta: [0.8, 1.2]
    n: [1024, 4096]
    r: [0.05, 0.1, 0.15, 0.19]

  - name: likelihood
    replicates: 300
    estimators: [&exact {name: exact, method: mle, observe: continuous}]
    statistics: [centring, expansion, normings]
    mu: *mu
    beta: &beta [0.8, 1.2, 1.5, 1.8]
    n: &n [256, 1024, 4096, 16384]
    r: 0.15

  - name: unit-period
    replicates: 80
    covariates: [constant]
    estimators: []
    statistics: [expansion]
    mu: 2
    beta: [0.8, 1.5]
    n: [1024, 16384, 262144]

  # A large random start. Its decay is a strong signal, so the drift is near its limit at a moderate n.
  - name: rates
    replicates: 2000
    estimators: [mle]
    mu: *mu
    beta: *beta
    y0: &large {name: uniform, low: 20, high: 200}
    n: *n

  - name: score
    replicates: 4000
    estimators: []
    statistics: [expansion]
    mu: *mu
    beta: *beta
    y0: *large
    n: [256, 4096]

  - name: signs
    replicates: 8000
    covariates: [constant]
    estimators: [mle]
    statistics: [limit]
    lam: [-1, 1]
    mu: 2
    beta: [0.8, 1.5]
    y0: *large
    n: [256, 4096]

  # At lam = 0 the start does not decay, and an intercept would absorb it.
  - name: unit-root
    replicates: 8000
    covariates: [cosine]
    estimators: [*exact]
    statistics: [limit]
    lam: 0
    mu: 2
    beta: [0.8, 1.5]
    y0: *large
    n: [256, 4096]

  # A period of 256 short units of time. What is slow for (beta, sigma) grows with log(1/h), which is then smaller.
  # The start is larger, to stand out from the noise of so many units.
  - name: studentised
    replicates: 4000
    estimators: [*paper, mle]
    T: 256
    lam: 0.004
    mu: *mu
    beta: *beta
    y0: &larger {name: uniform, low: 2000, high: 20000}
    n: [1024, 4096, 16384]
    r: 0.15

  - name: steps
    replicates: 400
    estimators:
      - *paper
      - {name: onestep-paper, method: kstep, keep_zeros: true, steps: 1}
      - {name: full-paper, method: kstep-full, keep_zeros: true}
    statistics: [centring]
    T: 256
    lam: 0.004
    mu: *mu
    beta: *beta
    y0: *larger
    n: [1024, 4096, 16384]
    r: [0.05, 0.1, 0.19]

  - name: local
    replicates: 4000
    estimators: [preliminary, *paper]
    T: 256
    lam: 0.004
    mu: *mu
    beta: [1.2, 1.5]
    y0: *larger
    n: [1024, 8192]
    r: 0.15
    local: [{lam: 0}, {lam: 2, mu1: -2, beta: 1}, {mu2: 2, beta: -1, sigma: 2}]

  - name: lad
    replicates: 60000
    estimators: [preliminary]
    T: 256
    lam: 0.004
    mu: *mu
    beta: *beta
    y0: *larger
    n: [512, 1024, 4096]
    r: 0.15

  # A few very long paths, for what only size can bring to its limit.
  - name: long
    replicates: 80
    covariates: [constant]
    estimators: [*paper, mle]
    statistics: [centring, expansion, normings]
    T: 256
    lam: 0.004
    mu: 2
    beta: [0.8, 1.2, 1.5]
    n: [4096, 65536, 1048576]
    r: 0.15

  # The plain design again, for the conditions on X, the preliminary estimator and the length of the period.
  - name: order
    replicates: 5000
    covariates: &rough [constant, rough]
    estimators: [&literal {name: mle-literal, method: mle, literal: true}]
    mu: *mu
    beta: [0.7, 0.8, 0.9, 1.1, 1.3]
    kappa: [0.6, 0.8]
    n: &moderate [256, 1024, 4096]
    exclude: {kappa: 0.8, beta: [0.8, 1.3]}

  - name: averaged
    replicates: 10000
    covariates: *rough
    estimators: [{name: mle-averaged, method: mle, literal: true, observe: averaged}]
    mu: *mu
    beta: [0.7, 0.8, 0.9]
    kappa: 0.6
    n: *moderate

  - &plane
    name: plane
    replicates: 300
    covariates: *rough
    estimators: [*literal]
    mu: *mu
    beta: [0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3]
    kappa: [0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
    n: 4096

  - {<<: *plane, name: odd-plane, n: 4095}

  # At these beta, a larger n would run out of the precision of doubles on some paths.
  - name: constant
    replicates: 4000
    covariates: [constant]
    estimators: [mle, *literal]
    mu: 2
    beta: [0.5, 0.6]
    n: *moderate

  - name: moments
    replicates: 1200
    estimators: [preliminary, {name: zeros-kept, method: preliminary, literal: true, keep_zeros: true}]
    mu: *mu
    beta: [0.9, 1.5]
    n: *n
    r: [0.05, 0.1, 0.2, 0.3]
    exclude: {beta: 0.9, r: 0.3}

  - name: horizon
    replicates: 1000
    covariates: &fast [constant, {name: cosine, cycles: 8}]
    estimators: [*exact]
    mu: *mu
    beta: [0.8, 1.0, 1.5]
    n: 4096
    T: [1, 2, 4, 8]

  - name: rescaling
    replicates: 100
    covariates: *fast
    estimators: []
    statistics: [rescaling]
    mu: *mu
    beta: [0.8, 1.5]
    n: 1024
    T: [0.3, 3, 10]
