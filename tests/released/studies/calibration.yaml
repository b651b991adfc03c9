# yaml-language-server: $schema=../workflow/schemas/study.schema.json
title: Calibration of the intervals
description: >-
  Coverage and length of Wald's, the corrected, the likelihood-ratio and the calibrated intervals in small
  samples. The estimator unwarned is Wald's interval among the fits whose summary does not warn against it.
seed: 271828
replicates: 2000
covariates: [constant, cosine]
levels: [0.9, 0.95]
estimators:
  - {name: wald, method: mle}
  - {name: corrected, method: mle, interval: corrected}
  - {name: profile, method: mle, interval: profile}
  - {name: calibrated, method: mle, interval: calibrated}
  - &unwarned {name: unwarned, function: "calibration.py:unwarned"}
grid:
  - {name: small, lam: [-1, 1], mu: [[2, 1]], beta: [0.8, 1.2, 1.5, 1.8, 1.9], n: 256}
  - {name: larger, lam: [-1, 1], mu: [[2, 1]], beta: [0.8, 1.5, 1.9], n: 1024, replicates: 1500}
  # No drift at all is the hardest case for the intervals of mu.
  - {name: random-walk, lam: 0, mu: [[0, 0]], beta: 1.9, n: 256}
  # An autoregression of 0.65, as in daily electricity prices.
  - {name: reverting, lam: 110, mu: [[2, 1]], beta: [0.8, 1.4], n: 256}
  - name: warnings
    lam: [1, 400]
    mu: [[2, 1]]
    beta: [1.2, 1.5, 1.8]
    n: 4096
    replicates: 1500
    estimators: [{name: wald, method: mle}, *unwarned]
  # The ends of an interval cost some forty times its coverage.
  - name: lengths
    lam: [1, 110]
    mu: [[2, 1]]
    beta: [0.8, 1.4, 1.9]
    n: 256
    replicates: 200
    exclude: [{lam: 1, beta: 1.4}, {lam: 110, beta: 1.9}]
    estimators:
      - {name: wald-ends, method: mle}
      - {name: corrected-ends, method: mle, interval: corrected, interval_level: 0.95}
      - {name: profile-ends, method: mle, interval: profile, interval_level: 0.95}
      - {name: calibrated-ends, method: mle, interval: calibrated, interval_level: 0.95}
report: {figures: [coverage], max_figures: 1, pdf: false, tables: false, reference: wald, tolerance: 0.015}
