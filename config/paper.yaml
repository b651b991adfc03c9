# The replication of the paper. docs/replication.md gives its results, and results/paper/design.md its method.
title: Replication of the paper
description: >-
  The numerical section that H. Masuda's "Optimal stable Ornstein-Uhlenbeck regression" lacks: an experiment
  for each of its theorems and remarks, judged by a stated rule.
# The first digits of the commit that fixed this design, 70c70829, as a number.
seed: 1892091945
covariates: [constant, cosine]
levels: [0.9, 0.95]
claims: claims/paper.yaml

report:
  grids: [main]
  figures: [coverage, efficiency, failures]
  max_figures: 1
  custom_figures:
    - {name: rates, where: {grid: main, estimator: [mle, least-squares]}, parameter: [lam, beta, sigma], columns: beta}
    - {name: drift-coverage, measure: coverage, where: {grid: main, estimator: mle}, parameter: lam, columns: beta}

# lam, sigma and T are 1, and y0 is 0, unless a grid says otherwise. r = 0.15 is below beta/4 in every cell that has it.
grid:
  # Section 3, where X varies and is sampled. The limits are within reach for beta up to 1.2.
  - name: main
    replicates: 4000
    estimators: [preliminary, kstep, kstep-paper, mle, least-squares]
    mu: &mu [[2, 1]]
    beta: [0.8, 1.0, 1.2, 1.5, 1.8]
    n: [64, 256, 1024, 4096, 16384]
    r: 0.15

  - name: larger
    replicates: 2500
    estimators: [kstep, kstep-paper, mle]
    mu: *mu
    beta: [0.8, 1.0, 1.2]
    n: 65536
    r: 0.15

  # The negative control: with Gaussian noise, the theorems about the drift are false.
  - name: gaussian
    replicates: 4000
    model: &gaussian {fixed: {beta: 2}}
    estimators: [mle]
    mu: *mu
    n: &n [256, 1024, 4096, 16384]

  # Theorem 2.1 is about the exact likelihood. With a constant X, mle maximises that.
  - name: signs
    replicates: 10000
    covariates: [constant]
    estimators: [mle]
    statistics: [limit]
    lam: [-1, 0, 1]
    mu: 2
    beta: &beta [0.8, 1.2]
    n: [256, 2048, 32768]

  - name: likelihood
    replicates: 200
    covariates: [constant]
    estimators: [kstep-paper, mle, preliminary]
    statistics: [centring, expansion, normings, "paper.py:controls"]
    mu: 2
    beta: *beta
    n: [1024, 4096, 16384, 65536, 262144]
    r: 0.15

  - name: score
    replicates: 6000
    covariates: [constant]
    estimators: []
    statistics: [expansion]
    mu: 2
    beta: *beta
    n: [256, 2048, 32768]
    r: 0.1

  - name: steps
    replicates: 300
    estimators:
      - kstep-paper
      - {name: onestep-paper, method: kstep-paper, steps: 1}
      - {name: full-paper, method: kstep-full, literal: true, keep_zeros: true}
    statistics: [centring]
    mu: *mu
    beta: *beta
    n: [1024, 4096, 16384, 65536]
    r: [0.05, 0.1, 0.19]

  - name: zeros
    replicates: 1000
    estimators: [kstep, kstep-paper, {name: zeros-dropped, method: kstep-paper, keep_zeros: false}]
    mu: *mu
    beta: 0.8
    n: [1024, 4096]
    r: [0.05, 0.1, 0.15, 0.19]

  - name: local
    replicates: 5000
    estimators: [preliminary, kstep-paper, mle]
    mu: *mu
    beta: *beta
    n: [512, 2048, 8192]
    r: 0.15
    local: [{lam: 0}, {lam: 2, mu1: -2, beta: 1}, {mu2: 2, beta: -1, sigma: 2}]

  - name: lad
    replicates: 20000
    covariates: [constant]
    estimators: [preliminary]
    mu: 2
    beta: *beta
    n: [512, 4096, 32768]
    r: 0.12

  - name: moments
    replicates: 1200
    estimators: [preliminary, &zeros-kept {name: zeros-kept, method: preliminary, literal: true, keep_zeros: true}]
    mu: *mu
    beta: [0.9, 1.5]
    n: *n
    r: [0.05, 0.1, 0.2, 0.3]
    exclude: {beta: 0.9, r: 0.3}

  # The control for the moments. This noise is tempered at the scale of one step, so they cannot converge.
  - name: never-stable
    replicates: 600
    noise: {method: tempered, tempering: h^(-1/beta)}
    estimators: [*zeros-kept]
    mu: *mu
    beta: 0.9
    n: *n
    r: 0.2

  # Where the limits are out of reach, the law for finite n takes their place.
  - name: finite
    replicates: 6000
    estimators: [mle]
    lam: [-1, 1]
    mu: *mu
    beta: [1.2, 1.5, 1.8, 1.9]
    n: [1024, 4096]
    r: 0.15

  # The conditions on X.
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
    replicates: 6000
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

  # The length of the period.
  - name: horizon
    replicates: 1000
    covariates: &fast [constant, {name: cosine, cycles: 8}]
    estimators: [{name: exact, method: mle, observe: continuous}]
    mu: *mu
    beta: [0.8, 1.0, 1.5]
    n: 4096
    T: [1, 2, 4, 8]

  - name: rescaling
    replicates: 100
    covariates: *fast
    estimators: []
    statistics: [rescaling, "paper.py:misscaling"]
    mu: *mu
    beta: [0.8, 1.5]
    n: 1024
    T: [0.3, 3, 10]

  # Side experiments, which enter no verdict. A large start takes the randomness out of the information.
  - &large-start
    name: large-start
    replicates: 8000
    covariates: [constant]
    estimators: [mle]
    mu: 2
    beta: [1.5, 1.8]
    y0: 200
    n: 2048

  - {<<: *large-start, name: large-start-gaussian, model: *gaussian, beta: 2}

  # A short unit of time brings log(1/h) near zero, and so hides the overshoot of the paper's K steps.
  - name: short-unit
    replicates: 3000
    estimators: [kstep-paper]
    T: 256
    lam: 0.004
    mu: *mu
    beta: 0.8
    n: [1024, 4096, 16384]
    r: 0.15
