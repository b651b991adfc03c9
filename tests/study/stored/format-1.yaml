# The study behind format-1/. Those files are never rewritten: every later release must open them.
seed: 18446744073709551617
replicates: 8
estimators: [kstep, mle]
levels: 0.9
grid:
  - {name: plain, beta: [1.2, 1.7], n: 128, r: [0.2, auto]}
  - {name: seasonal, covariates: [constant, cosine], mu: [2, 1], n: 256, estimators: mle, replicates: 5}
