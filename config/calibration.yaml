# yaml-language-server: $schema=../workflow/schemas/study.schema.json
title: Calibration of the intervals
description: >-
  How often the default intervals of a fit cover, beside Wald's. T is 1, so lam is lam T. The rule that picks
  their method was settled beforehand, on other designs and seeds.
seed: 161803
replicates: 1000
covariates: [constant]
levels: [0.9, 0.95]
estimators:
  - {name: wald, method: mle}
  - {name: auto, method: mle, interval: auto}
grid:
  - {name: shortest, lam: [0, 3, 30], mu: [[1]], beta: [0.8, 1.4, 2], n: 50}
  - name: trend
    covariates: [constant, trend]
    lam: [0, 20]
    mu: [[1, 2]]
    beta: [0.8, 1.2, 1.7, 2]
    n: 160
    estimators: &exact
      - {name: wald-exact, method: mle, observe: continuous}
      - {name: auto-exact, method: mle, observe: continuous, interval: auto}
  - name: waves
    covariates: [constant, {name: cosine, cycles: 2}, {name: cosine, cycles: 9}]
    lam: [1, 250]
    mu: [[2, 1, -3]]
    beta: [0.8, 1.5, 1.9]
    n: 900
    estimators: *exact
  # At beta = 2 the estimators above know that the noise is Gaussian. These must find it out.
  - name: gaussian
    lam: 8
    mu: [[1]]
    beta: 2
    n: [70, 350]
    estimators:
      - {name: wald-stable, method: mle, model: {}}
      - {name: auto-stable, method: mle, model: {}, interval: auto}
  - {name: long, lam: [2, 2000], mu: [[1]], beta: 1.6, n: 6000}
  - {name: uneven, times: random, lam: [0, 15], mu: [[1]], beta: [1.1, 1.8], n: [60, 300],
     exclude: [{n: 60, lam: 0, beta: 1.1}, {n: 60, lam: 15, beta: 1.8}]}
  - {name: skew, model: {skewed: true}, lam: 10, mu: [[1]], beta: [1.1, 1.7], skew: [0, 0.7], n: [70, 280],
     exclude: [{beta: 1.1, skew: 0}], replicates: 500}
  - {name: volatility, model: {volatility: score}, lam: 10, mu: [[1]], beta: 1.7, keep: 0.9, gain: 0.1,
     n: [80, 500], replicates: 400}
  - {name: reversion, model: {reversion: cosine}, lam: 12, lam_cosine: 5, mu: [[1]], beta: 1.7, n: 180,
     replicates: 500}
  - name: settling
    covariates: [constant, trend]
    lam: [0, 12, 80]
    mu: [[0, 0]]
    beta: [1.4, 1.9]
    n: 240
    replicates: 500
    estimators: [{name: settling, function: "calibration.py:settling", level: 0}]
report: {figures: [coverage], max_figures: 1, pdf: false, tables: false, tolerance: 0.015}
