# yaml-language-server: $schema=../workflow/schemas/study.schema.json
title: Three follow-ups to the paper
description: >-
  What becomes of the theory when the noise is stable only over short steps, when the period grows, and in a
  nonlinear SDE whose scale depends on the state.
# The first digits of the commit that fixed this design, 70c70829, as a number.
seed: 1892091945
levels: [0.9, 0.95]
report:
  figures: none
  tables: none
  pdf: false
  custom_figures:
    - name: tempered
      measure: coverage
      where: {grid: tempered}
      lines: noise
      columns: parameter
    - name: growing
      parameter: lam
      where: {grid: growing}
      slope: {"$T^{-1/\\beta} h^{1/\\beta - 1/2}$": T^(-1/beta) * h^(1/beta - 1/2)}
    - {name: sde, measure: qq, where: {grid: sde, n: 16384}}
    - name: discretisation
      measure: statistic_median
      parameter: [euler_error, one_step_error]
      where: {grid: euler}
      lines: parameter
      yscale: log
      ylabel: Median shift, in standard errors
      labels: {euler_error: "4 substeps, as simulated", one_step_error: no substeps}

grid:
  - name: tempered
    replicates: 1500
    estimators: mle
    noise: {method: tempered, tempering: [1, 4]}
    <<: &tempered {mu: 2, beta: 1.2, T: 4}
    n: [64, 256, 1024, 4096, 16384, 65536]

  # The control. This noise is tempered at the scale of one step, so it never comes near the stable law.
  - name: never-stable
    replicates: 300
    estimators: mle
    noise: {name: never-stable, method: tempered, tempering: h^(-1/beta)}
    <<: *tempered
    n: [256, 1024, 4096]

  # The step shrinks fast enough for the bias of least squares, of order h, to be far below its error.
  - name: growing
    replicates: 3000
    estimators: [mle, least-squares]
    beta: 1.3
    y0: stationary
    n: [256, 1024, 4096, 16384]
    T: 2 * n^0.4

  - name: sde
    replicates: 4000
    estimators: follow_ups.py:quasi
    statistics: centring
    <<: &sde
      model: {name: sde, function: "follow_ups.py:simulate", loglik: "follow_ups.py:loglik"}
      speed: 2
      tilt: 0.5
      n: [256, 1024, 4096, 16384]

  - name: euler
    replicates: 150
    estimators: []
    statistics: follow_ups.py:discretisation
    <<: *sde

claims:
  - id: tempered
    statement: Under tempered noise, the intervals of mle reach their level as the step shrinks.
    grid: tempered
    when: n >= 256
    kind: coverage
    tolerance: 0.025
    parts:
      - name: drift
        statement: Those for λ and μ do.
        parameter: [lam, mu1]
        twin: {level: 0.9, target: 0.95, statement: The 90% intervals cover 95%.}
      - name: noise
        statement: Those for β and σ do.
        parameter: [beta, sigma]
        twin: {grid: never-stable, statement: They do if the noise is tempered at the scale of one step.}

  - id: growing-period
    statement: As T grows, least squares converges, and mle gains a factor h^(1/2 - 1/β) on it.
    grid: growing
    parameter: lam
    kind: rate
    tolerance: 0.05
    parts:
      - name: mle
        statement: mle converges at T^(1/β) h^(1/2 - 1/β).
        estimator: mle
        rate: T^(1/beta) * h^(1/2 - 1/beta)
        twin: {rate: sqrt(n) * h^(1 - 1/beta), statement: It converges at the rate for a fixed period.}
      - name: least-squares
        statement: Least squares converges at (T / log n)^(1/β), the rate that the paper cites from Hu and Long.
        estimator: least-squares
        rate: (T / log(n))^(1/beta)
        twin: {rate: T^(1/beta) * h^(1/2 - 1/beta), statement: It converges as fast as mle.}
      - name: no-logarithm
        beside: true
        statement: Least squares converges at T^(1/β).
        estimator: least-squares
        rate: T^(1/beta)

  - id: quasi-likelihood
    statement: In the nonlinear SDE, the stable quasi-likelihood estimator has the paper's rates and a mixed-normal limit.
    hypotheses: β = 1.2 is known, and T = 1.
    grid: sde
    parts:
      - name: drift-rate
        statement: speed converges at √n h^(1 - 1/β).
        parameter: speed
        kind: rate
        rate: sqrt(n) * h^(1 - 1/1.2)
        tolerance: 0.05
        twin: {rate: sqrt(n), statement: It converges at √n.}
      - name: scale-rate
        statement: tilt converges at √n.
        parameter: tilt
        kind: rate
        rate: sqrt(n)
        tolerance: 0.05
        twin: {rate: sqrt(n) / log(1/h), statement: It loses a factor log(1/h).}
      - name: mixed-normal
        statement: Over each path's own bound, the errors are standard normal.
        kind: law
        law: normal
        quantity: standardised
        tolerance: 0.05
        twin: {scale: 1.4, statement: Their law is 40% wider than that.}
      - name: mixture
        beside: true
        statement: Over one standard error for all paths, the errors of speed are not standard normal.
        parameter: speed
        kind: law
        law: normal
        quantity: noise-free
        relation: above
        tolerance: 0.02
      - name: centred
        statement: On each path, the error is one scoring step from the truth plus a vanishing term.
        kind: vanishes
        quantity: centred
        tolerance: 0.1
        twin: {scale: 1.2, statement: The error is 20% larger than that.}
      - name: discretisation
        statement: Simulating 8 times as finely moves the estimate by under a fiftieth of a standard error.
        grid: euler
        kind: vanishes
        statistic: euler_error
        tolerance: 0.02
        twin: {statistic: one_step_error, where: {n: 256}, statement: "So it would with no substeps, at n = 256."}
