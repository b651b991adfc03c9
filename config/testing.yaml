# yaml-language-server: $schema=../workflow/schemas/study.schema.json
title: Size and power of the tests
description: >-
  How often Wald's, the likelihood-ratio and the default, calibrated test reject true and false restrictions,
  and which covariates each criterion selects. The alternatives are local: they shrink at the rate at which
  the drift is estimated, which depends on beta.
seed: 314159
replicates: 1000
covariates: [constant, cosine, {name: cosine, cycles: 5}]
levels: [0.95]
estimators: [{name: unit-root, function: "testing.py:tests", restrictions: "lam = 0"}]
grid:
  - &unit-root {name: unit-root-size, lam: 0, mu: [[2, 0, 0]], beta: [0.8, 1.9], n: 128}
  - {<<: *unit-root, name: unit-root-power, local: [{lam: -4}, {lam: 4}, {lam: 12}], replicates: 200}
  - &covariates
    name: covariates-size
    lam: 1
    mu: [[2, 0, 0]]
    beta: [0.8, 1.9]
    n: 128
    estimators: [{name: no-waves, function: "testing.py:tests", restrictions: "mu2 = mu3 = 0"}]
  - {<<: *covariates, name: covariates-power, local: [{mu2: 6}], replicates: 200}
  - name: joint
    lam: 0
    mu: [[2, 0, 0]]
    beta: 1.9
    n: 128
    estimators: [{name: joint, function: "testing.py:tests", restrictions: "lam = 0, beta = 1.9"}]
  - name: linked
    lam: 1
    mu: [[2, 0, 0]]
    beta: 1.8
    n: 128
    replicates: 500
    estimators: [{name: linked, function: "testing.py:tests", restrictions: "beta = 1.8*sigma"}]
  - name: skew
    model: {skewed: true}
    covariates: [constant]
    lam: 5
    mu: [[2]]
    beta: 1.7
    n: 100
    estimators: [{name: no-skew, function: "testing.py:tests", restrictions: "skew = 0", skewed: true}]
  # A random walk, or a walk with a real fast wave, fitted with an idle trend.
  - name: selection
    covariates: [constant, trend, {name: cosine, cycles: 5}]
    lam: 0
    mu: [[0, 0, 0]]
    beta: 1.9
    n: 128
    local: [{mu3: 0}, {mu3: 6}]
    replicates: 400
    estimators: [{name: selection, function: "testing.py:selection"}]
report:
  figures: [rejections]
  grids: [unit-root-size, unit-root-power, covariates-size, covariates-power]
  pdf: false
  tables: false
