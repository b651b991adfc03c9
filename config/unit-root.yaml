# yaml-language-server: $schema=../workflow/schemas/study.schema.json
title: Unit-root tests against two published tables
description: >-
  Replicates part of Zhang, Yu and McLeod's table of the size and power of three unit-root tests under stable
  noise, and the percentiles of the Dickey-Fuller statistic. Our own test of lam = 0 is added as a new column.
  With unit steps the process is an AR(1) with rho = exp(-lam), and n steps are n + 1 observations.
seed: 1
replicates: 25000
covariates: []
levels: [0.95]
quantiles: [0.01, 0.05, 0.1, 0.9, 0.95, 0.99]
null_hypothesis: {lam: 0, y0: 0}
estimators: ["unit-root.py:rivals"]
grid:
  - &size {name: size, lam: 0, beta: [1.5, 2], n: [29, 99], h: 1}
  # rho is 0.95, 0.9, 0.85 and 0.65.
  - &power {<<: *size, name: power, lam: [0.0512933, 0.1053605, 0.1625189, 0.4307829], y0: stationary}
  - {<<: *size, name: our-size, estimators: ["unit-root.py:stableou"], replicates: 2000}
  - {<<: *power, name: our-power, estimators: ["unit-root.py:stableou"], replicates: 600}
claims:
  - id: power-table
    statement: The three tests reject as often as Zhang, Yu and McLeod report.
    kind: table
    file: unit-root-power.csv
    estimator: rivals
    measure: rejection_rate
    # Each critical value is then a little laxer: the Dickey-Fuller test's by 0.1.
    twin: {level: 0.94}
  - id: percentiles
    statement: The Dickey-Fuller statistic of a Gaussian random walk has the percentiles of Hamilton's Table B.6.
    kind: table
    file: unit-root-percentiles.csv
    estimator: rivals
    measure: extra_quantile
    extra: t
    where: {lam: 0, beta: 2, n: 99}
    twin: {where: {lam: 0, beta: 2, n: 29}}
  - id: our-size
    statement: Our test rejects a true unit root in 5% of series.
    kind: measure
    measure: rejection_rate
    estimator: stableou
    extra: p_stableou
    target: 0.05
    tolerance: 0.015
    twin: {target: 0.08}
    parts:
      - {name: 30 observations, where: {lam: 0, n: 29}}
      - {name: 100 observations, where: {lam: 0, n: 99}}
report:
  grids: [size, power]
  pdf: false
