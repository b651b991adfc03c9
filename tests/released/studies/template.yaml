# yaml-language-server: $schema=study.schema.json
#
# A study of dY = (mu.X - lam Y) dt + sigma dJ on [0, T], where J is symmetric beta-stable.
# Every key but `grid` may be left out, and a single value stands for a list of one.

seed: 1

# A count; or a target for the Monte Carlo error of coverage, with a cap: {mcse: 0.005, max: 10000}
replicates: 200

# The columns of X: constant, trend, cosine, step, rough, or your own, as "mine.py:season".
covariates: [constant, cosine]

# Another model, whose parameters (here skew and sigma_cosine) become factors; or your own, as "mine.py:simulate".
# model: {skewed: true, scale: cosine}
# times: [even, random]
# observation: [exact, {method: noise, sd: 0.01}]

# preliminary, kstep, onestep, kstep-full, scoring, mle, euler, least-squares. Other models and times need mle or euler.
estimators:
  - preliminary
  - kstep
  - mle
  # The same method with other options, one of them swept:
  # - {name: newton, method: kstep, literal: false, steps: [1, 2]}
  # Your own estimate(path, rng), which returns a stableou.Estimate:
  # - {name: mine, function: "mine.py:estimate"}

levels: [0.9, 0.95]

# Every combination is a cell. A list of such grids joins them.
grid:
  lam: 1.0
  mu: [[2.0, 1.0]]    # one number for each covariate
  sigma: 1.0
  beta: [1.2, 1.7]    # from 0.2 to 1.999, or 2
  n: [256, 1024]      # steps
  r: auto             # the order of the fractional moments
  T: 1.0              # or a formula, as n^0.3; or give a fixed step, as h: 0.01
  y0: 0.0
  # kappa: [0.6, 1.0] # the order of the covariate `rough`

# Cells to leave out:
# exclude:
#   - {beta: 1.7, n: 256}
