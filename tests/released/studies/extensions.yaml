# yaml-language-server: $schema=../workflow/schemas/study.schema.json
title: Beyond the paper's model
description: >-
  Do the intervals of the maximum likelihood estimator hold, and is it efficient, where the paper proves
  nothing: with varying coefficients, uneven times, skewed or Gaussian noise, a baseline, or a scale that
  follows the data? Every claim has a false twin, which must not pass.
seed: 2404
levels: [0.9, 0.95]
estimators: mle
claims: claims/extensions.yaml
report:
  figures: none
  pdf: false
  custom_figures:
    - {name: skew, measure: coverage, x: skew, parameter: mu1, where: {grid: skews}, columns: beta}

# lam, mu and sigma are 1, beta is 1.5 and y0 is 0, unless a grid says otherwise.
# T = 200 is some 290 half-lives, so the series reverts well within its period.
grid:
  - name: extended
    model: {reversion: cosine, scale: trend}
    lam_cosine: 0.5
    sigma_trend: 0.7
    <<: &long {n: 4096, T: 200, replicates: 2000}

  - name: uneven
    times: random
    <<: *long

  - name: skewed
    model: &skewed {skewed: true}
    estimators: &both [mle, {name: skew-ignored, method: mle, model: {}}]
    skew: 0.5
    <<: *long

  - name: skews
    model: *skewed
    estimators: *both
    beta: [0.8, 1.5]
    skew: [0, 0.25, 0.5, 0.9]
    n: 1024
    T: 100
    replicates: 600

  - name: skewed-rates
    model: *skewed
    beta: 1.2
    skew: 0.5
    n: [256, 1024, 4096]
    T: 20
    replicates: 1000

  - name: diagonal
    model: {scale: t}
    estimators: [mle, {name: sigma-known, method: mle, knows: sigma}]
    sigma_t: 0.7
    n: [128, 512, 2048, 8192]
    replicates: 1000

  - name: euler
    estimators: [mle, euler]
    T: 200
    h: [0.1, 0.2, 0.4]
    replicates: 2000

  - name: near-two
    beta: [1.8, 1.9, 1.99, 1.999, 2]
    <<: *long

  - name: gaussian-fixed-period
    model: &gaussian {fixed: {beta: 2}}
    n: &sizes [256, 1024, 4096]
    T: 50
    replicates: 1000

  - name: gaussian-growing-period
    model: *gaussian
    n: *sizes
    T: 4 * sqrt(n)
    replicates: 1000

  - name: baseline
    model: {baseline: load, columns: {load: {name: cosine, cycles: 100}}}
    baseline_load: 2
    n: 2048
    T: 200
    replicates: 2000

  - name: volatility
    model: {volatility: score}
    keep: 0.9
    gain: 0.1
    n: [512, 2048]
    h: 0.1
    replicates: 1000
