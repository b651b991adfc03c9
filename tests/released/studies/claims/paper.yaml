# The claims of H. Masuda, "Optimal stable Ornstein-Uhlenbeck regression", shared by the three paper studies.
# A claim is either the paper's or our own, never both. Each has a false twin, which must not pass.
# docs/replication.md gives the reasons for the tolerances and for the declared decays.

- id: expansion
  source: theorem
  statement: On each path, the normalised error of the maximiser is Iₙ⁻¹Δₙ plus a vanishing term (Theorem 2.1).
  hypotheses: &lamn T is fixed, X is observed continuously and has a positive definite Gram matrix, and 0 < β < 2.
  kind: vanishes
  quantity: centred
  tolerance: 0.1
  parts:
    - name: drift
      statement: For λ and μ the distance between the two, in standard errors, vanishes.
      grid: likelihood
      estimator: exact
      parameter: &drift [lam, mu1, mu2]
      twin: &inflated {scale: 1.1, statement: The error is 10% larger than that.}
    - name: noise
      statement: So does that for β and σ. With a constant X, as here, mle is the exact maximiser.
      grid: long
      estimator: mle
      parameter: &noise [beta, sigma]

- id: lamn
  source: theorem
  statement: The model is locally asymptotically mixed normal (Theorem 2.1).
  hypotheses: *lamn
  parts:
    - name: remainder
      statement: The remainder of the quadratic expansion of the log-likelihood ratio vanishes.
      grid: likelihood
      kind: vanishes
      statistic: remainder
      tolerance: 0.1
    - name: information
      statement: The normalised observed information tends to the random limit of its own path.
      grid: long
      kind: vanishes
      statistic: information_gap
      tolerance: 0.1
      decay: &logs log(1/h)^2 / sqrt(n)
    - name: score
      statement: The score, studentised by that limit, is standard normal.
      grid: score
      kind: law
      law: normal
      statistic: [score_lam, score_mu1, score_mu2, score_beta, score_sigma]
      tolerance: &law 0.06
      twin: {scale: 1.5, statement: It is normal with the standard deviation 1.5.}

- id: norming
  source: remark
  statement: Only a non-diagonal norming gives (β, σ) a regular limit (after Theorem 2.1).
  hypotheses: Those of Theorem 2.1. Regularity is the ratio of the least eigenvalue to the greatest.
  grid: likelihood
  parts:
    - name: diagonal-is-singular
      statement: Under the diagonal norming the observed information for (β, σ) becomes singular.
      when: beta <= 1.5
      kind: vanishes
      statistic: diagonal_ratio
      tolerance: 0.01
      decay: 1 / log(n)^2
      twin: {statistic: lower_ratio, statement: It becomes singular under the lower triangular norming too.}
    - name: triangular-are-regular
      source: theorem
      statement: Under the lower and the upper triangular norming it stays regular.
      when: beta <= 1.5
      kind: median
      statistic: [lower_ratio, upper_ratio]
      target: 0
      relation: above
      tolerance: 0.1
    - name: lower-limit
      source: theorem
      statement: Under the lower triangular norming it tends to the stated limit.
      grid: long
      kind: vanishes
      statistic: lower_gap
      tolerance: 0.1
      decay: *logs
    - name: upper-limit
      source: theorem
      statement: Under the upper one it tends to the stated matrix, taken with the norming's entries at this n.
      grid: long
      kind: vanishes
      statistic: upper_scatter
      tolerance: 0.1
      decay: *logs
    - name: upper-entries
      beside: true
      source: theorem
      statement: It is as near to that matrix with the entries' limits, which they approach only like 1/log n.
      grid: long
      kind: vanishes
      statistic: upper_gap
      tolerance: 0.1
      decay: 1 / log(1/h)

- id: rates
  source: theorem
  statement: The efficient estimator's errors shrink at the rates of the norming (Theorems 2.1 and 3.1).
  hypotheses: T is fixed, and X is smooth and sampled, with β > 2/3.
  grid: rates
  estimator: mle
  kind: rate
  tolerance: &exponent 0.05
  parts:
    - name: drift
      statement: λ and μ converge at √n h^(1 - 1/β).
      parameter: *drift
      rate: &drift-rate sqrt(n) * h^(1 - 1/beta)
      twin: {rate: sqrt(n), statement: They converge at √n.}
    - name: beta
      statement: β converges at √n.
      parameter: beta
      rate: sqrt(n)
    - name: sigma
      statement: σ converges at √n / log(1/h).
      parameter: sigma
      rate: sqrt(n) / log(1/h)
      twin: {rate: sqrt(n), statement: It converges at √n.}

- id: mixed-normal
  source: theorem
  statement: Normalised drift errors are mixed normal, whatever the sign of λ (Theorem 2.1).
  hypotheses: Those of Theorem 2.1. The limit is drawn from independent paths with 4,096 steps.
  grid: signs
  estimator: mle
  parameter: [lam, mu1]
  kind: law
  law: mixed-normal
  tolerance: *law
  parts:
    - name: positive-lam
      statement: They follow the mixed-normal law in the ergodic case.
      when: lam > 0
      twin: {scale: 1.5, statement: They follow that law stretched by 1.5.}
    - name: zero-lam
      statement: They follow it at the unit root.
      grid: unit-root
      estimator: exact
    - name: negative-lam
      statement: They follow it in the explosive case.
      when: lam < 0
    - name: not-one-normal
      statement: The error of λ follows no single normal law.
      parameter: lam
      law: any-normal
      relation: above
      tolerance: 0.01

- id: kstep
  source: theorem
  statement: After K block-diagonal Newton steps, the normalised error is Iₙ⁻¹Δₙ plus a vanishing term (Theorem 3.1).
  hypotheses: X is smooth and sampled, β > 2/3, r < β/4, and K is the least integer above log₂(1/r).
  estimator: kstep-paper
  kind: vanishes
  quantity: centred
  tolerance: 0.1
  parts:
    - name: drift
      statement: For λ and μ the distance between the two, in standard errors, vanishes at each r.
      grid: steps
      parameter: *drift
      twin: *inflated
    - name: noise
      statement: So does that for β and σ.
      grid: long
      parameter: *noise
    - name: one-step
      beside: true
      source: remark
      statement: For λ and μ one step is enough. The paper suspects that more are only a technical need.
      grid: steps
      estimator: onestep-paper
      parameter: *drift

- id: studentisation
  source: theorem
  statement: Studentised intervals and the χ² ellipsoid reach their level (after Theorem 3.1).
  hypotheses: Those of Theorem 3.1. The level is 95%, and a failed fit does not cover.
  grid: studentised
  kind: coverage
  estimator: kstep-paper
  tolerance: &coverage 0.025
  decay: &slowest n^-min(1/beta - 1/2, 3/2 - 1/beta, 1/4)
  parts:
    - name: drift
      statement: The K-step intervals for λ and μ reach their level.
      parameter: *drift
      twin: &ninety {level: 0.9, target: 0.95, statement: The 90% intervals cover 95%.}
    - name: noise
      statement: The K-step intervals for β and σ reach their level.
      parameter: *noise
    - name: ellipsoid
      statement: The K-step ellipsoid reaches its level.
      parameter: joint

- id: minimax
  source: theorem
  statement: The K-step estimator attains the minimax bound (Section 3).
  hypotheses: Those of Theorem 3.1, a bounded loss of the normalised error, and a truth at θ + φₙv.
  grid: local
  estimator: kstep-paper
  kind: risk
  scale: 4
  tolerance: 0.025
  parts:
    - name: drift
      statement: For the drift, its risk tends to the bound at each local alternative.
      parameter: *drift
      twin: {estimator: preliminary, statement: So does the risk of LAD.}
    - name: all
      statement: So does its risk for the whole parameter.

- id: kappa
  source: theorem
  statement: Sampling X costs a normalised bias of order √n h^(1 + κ - 1/β) at most (proof of Theorem 3.1).
  hypotheses: &rough X has the order κ > 1/2. Here it is (1, rough), and n is a power of 2, the worst case.
  grid: order
  estimator: mle-literal
  parameter: mu1
  map: &map {grid: plane, estimator: mle-literal, parameter: mu1, x: kappa, y: beta, line: 2/(1 + 2*kappa)}
  parts:
    - name: at-most
      statement: The intercept's normalised bias is at most of that order.
      when: &below-the-line beta < 2/(1 + 2*kappa)
      kind: rate
      quantity: normalised
      of: bias
      rate: &bias-rate 1 / (sqrt(n) * h^(1 + kappa - 1/beta))
      relation: at-least
      tolerance: *exponent
    - name: sufficient
      statement: So the intercept's interval reaches its level if β > 2/(1 + 2κ).
      when: beta > 2/(1 + 2*kappa)
      kind: coverage
      tolerance: *coverage
      decay: n^-min(1/beta - 1/2, abs(1/2 + kappa - 1/beta), 1/4)
      twin: {when: *below-the-line, statement: It reaches its level below that line too.}
    - name: averaged
      source: remark
      statement: With the means of X over the steps, it does so below that line too.
      hypotheses: The integrals of X over the steps are observed, and β > 2/3.
      grid: averaged
      estimator: mle-averaged
      kind: coverage
      tolerance: *coverage
      decay: *slowest
    - name: constant
      source: remark
      statement: With a constant X and the exact residual, the drift's intervals need no condition on β.
      hypotheses: X is constant, and the residual has the factor η(λh). Here β < 2/3.
      grid: constant
      estimator: mle
      parameter: [lam, mu1]
      kind: coverage
      tolerance: *coverage
      decay: n^(-1/4)
      twin: {estimator: mle-literal, parameter: mu1, statement: Nor does that for μ with the residual of Hₙ.}

- id: lad
  source: theorem
  statement: LAD is rate-optimal and mixed normal for the drift (Section 3.2).
  hypotheses: X is smooth and sampled, and β > 2/3.
  grid: lad
  estimator: preliminary
  parameter: *drift
  parts:
    - name: rate
      statement: It converges at √n h^(1 - 1/β).
      kind: rate
      rate: *drift-rate
      tolerance: *exponent
    - name: mixed-normal
      statement: Over the standard errors of its mixed-normal limit, its errors are standard normal.
      kind: law
      law: normal
      tolerance: *law
    - name: efficiency
      statement: Its efficiency is 4φ(0)² / E g².
      kind: efficiency
      target: lad_efficiency(beta)
      tolerance: 0.05
      decay: *slowest
      twin: {target: 1.1 * lad_efficiency(beta), statement: Its efficiency is 10% above that.}

- id: moments
  source: theorem
  statement: The moment estimators of β and σ converge at least at n^(r/2) and n^(r/2) / log(1/h) (Section 3.2).
  hypotheses: r < β/4, with all of LAD's residuals, as in the paper.
  grid: moments
  estimator: zeros-kept
  kind: rate
  relation: at-least
  tolerance: *exponent
  parts:
    - name: beta
      statement: β converges at least at n^(r/2).
      parameter: beta
      rate: n^(r/2)
      twin: {rate: n, statement: It converges at least at n.}
    - name: sigma
      statement: σ converges at least at n^(r/2) / log(1/h), a bound that still grows until n = exp(2/r).
      parameter: sigma
      rate: n^(r/2) / log(1/h)

- id: horizon
  source: remark
  statement: T can be scaled away, and a longer T helps the drift if β > 1 and hurts it if β < 1 (Remark 2.2).
  hypotheses: n and θ are fixed as T grows, and X is a function of t/T. Here X = (1, cos 16πt/T).
  grid: horizon
  estimator: exact
  along: T
  kind: rate
  rate: 1
  tolerance: 0.02
  parts:
    - name: rescaling
      statement: A path and its fit equal those of the model on [0, 1] with (Tλ, Tμ, β, T^(1/β)σ) and the same noise.
      grid: rescaling
      kind: identity
      statistic: [rescaled_path, rescaled_fit]
      tolerance: 0.001
    - name: rate-factor
      statement: The rate has the factor T^(1 - 1/β). It shows alone in μ₂, whose covariate is nearly orthogonal to Y.
      parameter: mu2
      rate: T^(1 - 1/beta)
      tolerance: *exponent
      twin: {rate: sqrt(T), statement: "It has the factor √T, as with Gaussian noise."}
    - name: helps-mu
      statement: If β > 1, a longer T helps μ.
      when: beta > 1
      parameter: [mu1, mu2]
      relation: above
    - name: hurts-mu
      statement: If β < 1, a longer T hurts μ.
      when: beta < 1
      parameter: [mu1, mu2]
      relation: below
    - name: helps-lam
      statement: If β > 1, a longer T helps λ.
      when: beta > 1
      parameter: lam
      relation: above
    - name: hurts-lam
      statement: If β < 1, a longer T hurts λ.
      when: beta < 1
      parameter: lam
      relation: below

- id: least-squares
  source: remark
  statement: Least squares is inconsistent on a fixed period (the introduction).
  hypotheses: T is fixed.
  grid: main
  when: n >= 256
  estimator: least-squares
  parameter: *drift
  kind: rate
  rate: 1
  tolerance: *exponent
  twin: {estimator: mle, statement: Nor do the errors of mle shrink with n.}

# The rest are our own conjectures.

- id: finite-sample
  statement: From y0 = 0, the drift's errors follow the law for finite n, which is still far from the limit.
  hypotheses: β is from 1.2 to 1.9, and λ has either sign.
  grid: finite
  estimator: mle
  parameter: *drift
  kind: coverage
  target: finite-sample
  tolerance: *coverage
  parts:
    - name: coverage-1024
      statement: It gives the coverage of Wald's intervals at n = 1,024.
      where: {n: 1024}
    - name: coverage-4096
      statement: It gives their coverage at n = 4,096.
      where: {n: 4096}
      twin: {target: 0.95, statement: "They cover 95%, as in the limit."}
    - name: law
      statement: It is the law of the normalised errors at n = 4,096.
      where: {n: 4096}
      kind: law
      law: finite-sample
      tolerance: *law

- id: slow-information
  statement: With T = 1 the observed information nears its limit only like log(n)²/√n.
  grid: unit-period
  kind: rate
  statistic: information_gap
  rate: sqrt(n) / log(n)^2
  tolerance: 0.1
  twin: {rate: sqrt(n), statement: It does so like 1/√n.}

- id: mle-intervals
  statement: The intervals and the ellipsoid of mle, with σ on the log scale, reach their level.
  hypotheses: Those of Theorem 3.1.
  grid: studentised
  estimator: mle
  parameter: [lam, mu1, mu2, beta, sigma, joint]
  kind: coverage
  tolerance: *coverage
  decay: *slowest
  twin: *ninety

- id: full-hessian
  statement: For the drift, K steps with the full Hessian do as well, although the paper's proof fails for them.
  hypotheses: Those of Theorem 3.1.
  grid: steps
  estimator: full-paper
  parameter: *drift
  kind: vanishes
  quantity: centred
  tolerance: 0.1
  twin: *inflated

- id: zeros
  statement: At small β the K-step interval for β falls short at n = 4,096, at each r, with or without the zeros.
  hypotheses: β = 0.8 and T = 1. kstep-paper keeps LAD's zero residuals in its start, and kstep drops them.
  grid: zeros
  where: {beta: 0.8}
  estimator: [kstep, kstep-paper]
  parameter: beta
  kind: coverage
  relation: below
  tolerance: *coverage
  twin: {relation: equal, statement: It reaches its level.}

- id: rough-bias
  statement: The covariate rough attains the paper's order of bias, if n is a power of 2.
  hypotheses: *rough
  grid: order
  estimator: mle-literal
  parameter: mu1
  when: *below-the-line
  kind: rate
  quantity: normalised
  of: bias
  rate: *bias-rate
  tolerance: *exponent
  twin: {rate: sqrt(n), statement: That bias vanishes like 1/√n.}
  map: {<<: *map, grid: odd-plane}

- id: moment-rates
  statement: Without LAD's zero residuals, the moment estimators converge as fast as mle, whatever r.
  hypotheses: r < β/4.
  grid: moments
  estimator: preliminary
  kind: rate
  tolerance: *exponent
  parts:
    - name: beta
      statement: β converges at √n.
      parameter: beta
      rate: sqrt(n)
      twin: {rate: n^(r/2), statement: It converges no faster than the paper's bound.}
    - name: sigma
      statement: σ converges at √n / log(1/h).
      parameter: sigma
      rate: sqrt(n) / log(1/h)
