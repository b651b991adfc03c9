# What should come of extensions.yaml. A part with no `expect` is one whose outcome was not foreseen.

- id: extended
  source: remark
  statement: With a varying rate of reversion and a varying scale, mle is as good as in the basic model (Remark 2.4).
  grid: extended
  expect: supported
  parts:
    - &coverage
      name: coverage
      statement: Each 95% interval holds its level.
      kind: coverage
      tolerance: 0.025
      twin: {target: 0.9, statement: Each 95% interval covers 90%.}
    - &efficiency
      name: efficiency
      statement: Each estimate attains the bound.
      kind: efficiency
      tolerance: 0.25
      twin: {target: 0.6, statement: Each estimate has an efficiency of 0.6.}

- id: uneven
  statement: At the times of a Poisson process, mle is as good as on an even grid.
  grid: uneven
  expect: supported
  parts: [*coverage, *efficiency]

- id: skewed
  statement: With skewed noise, mle is as good as with symmetric noise.
  grid: skewed
  estimator: mle
  expect: supported
  parts: [*coverage, *efficiency]

- id: skew-ignored
  statement: A symmetric fit to skewed noise misplaces the intercept, and not the rate of reversion.
  grid: skewed
  estimator: skew-ignored
  parts:
    - name: intercept
      statement: The intercept's 95% interval covers less than half of the time.
      parameter: mu1
      kind: coverage
      relation: below
      tolerance: 0.45
      expect: supported
      twin: {relation: equal, tolerance: 0.025, statement: The intercept's interval holds its level.}
    - {<<: *coverage, name: reversion, statement: The interval for lam holds its level., parameter: lam}

- id: skewed-below-one
  statement: The intervals of mle hold under skew at beta = 0.8 too.
  grid: skews
  estimator: mle
  where: {beta: 0.8}
  parts:
    - <<: *coverage
      tolerance: 0.075
      twin: {target: 0.8, statement: Each 95% interval covers 80%.}

- id: skewed-rates
  statement: On a fixed period, skew converges at √n, and the other parameters keep the paper's rates.
  grid: skewed-rates
  kind: rate
  tolerance: 0.12
  expect: supported
  parts:
    - {name: shape, parameter: [beta, skew], rate: sqrt(n), twin: {rate: n^(1/4)}}
    - {name: drift, parameter: [lam, mu1], rate: sqrt(n) * h^(1 - 1/beta), twin: {rate: sqrt(n)}}
    - {name: sigma, parameter: sigma, rate: sqrt(n) / log(1/h), twin: {rate: sqrt(n)}}

- id: diagonal
  source: remark
  statement: With c = exp(sigma_t t) and no free multiplier, the rate is diagonal, and beta gains a factor log(1/h).
  grid: diagonal
  kind: rate
  tolerance: 0.09
  expect: supported
  parts:
    - name: beta-gains
      statement: With sigma known, beta converges at √n log(1/h).
      estimator: sigma-known
      parameter: beta
      rate: sqrt(n) * log(1/h)
      twin: {rate: sqrt(n)}
    - name: scale-loses-nothing
      statement: With sigma known, sigma_t converges at √n.
      estimator: sigma-known
      parameter: sigma_t
      rate: sqrt(n)
      twin: {rate: sqrt(n) / log(1/h)}
    - name: beta-with-a-multiplier
      statement: With sigma free, beta converges at √n only.
      estimator: mle
      parameter: beta
      rate: sqrt(n)
      twin: {rate: sqrt(n) * log(1/h)}
    - name: the-multiplier
      statement: With sigma free, sigma converges at √n / log(1/h).
      estimator: mle
      parameter: sigma
      rate: sqrt(n) / log(1/h)
      twin: {rate: sqrt(n)}

- id: euler
  statement: Euler's likelihood biases lam in proportion to the step, and the exact one does not.
  grid: euler
  parameter: lam
  along: h
  expect: supported
  parts:
    - name: bias
      statement: Euler's bias is of the order h.
      estimator: euler
      kind: rate
      of: bias
      rate: 1/h
      tolerance: 0.25
      twin: {rate: 1/h^2}
    - name: euler-misses
      statement: At h = 0.4, Euler's 95% interval covers less than half of the time.
      estimator: euler
      kind: coverage
      relation: below
      tolerance: 0.45
      twin: {relation: equal, tolerance: 0.025, statement: Euler's interval holds its level.}
    - {<<: *coverage, name: exact-covers, statement: The exact interval holds its level there., estimator: mle}

- id: near-two
  statement: Over a long period, the drift's intervals hold as beta passes to 2.
  grid: near-two
  parameter: [lam, mu1]
  expect: supported
  parts: [*coverage]

- id: gaussian
  statement: At beta = 2, lam is learnt from the length of the period alone.
  parameter: lam
  kind: rate
  tolerance: 0.12
  expect: supported
  parts:
    - name: fixed-period
      statement: On a fixed period, more steps do not help.
      grid: gaussian-fixed-period
      rate: 1
      twin: {rate: n^(1/4)}
    - name: growing-period
      statement: With T = 4√n, it converges at √T.
      grid: gaussian-growing-period
      rate: sqrt(T)
      twin: {rate: sqrt(n)}

- id: baseline
  statement: With a covariate in the level, mle is as good as in the basic model.
  grid: baseline
  expect: supported
  parts: [*coverage, *efficiency]

- id: volatility
  statement: With a scale that follows the residuals, the intervals of mle hold at n = 2,048.
  grid: volatility
  parts:
    - <<: *coverage
      tolerance: 0.035
      twin: {target: 0.88, statement: Each 95% interval covers 88%.}
