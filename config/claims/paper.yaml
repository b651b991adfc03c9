# The claims of H. Masuda, "Optimal stable Ornstein-Uhlenbeck regression", shared by the three paper studies.
# A claim is either the paper's or our own, never both. Each part that counts has a false twin, which must be
# contradicted. results/paper/design.md gives the reasons for the tolerances and for the declared decays.

- id: expansion
  source: theorem
  statement: On each path, the normalised error of the maximiser is Iₙ⁻¹Δₙ plus a vanishing term (Theorem 2.1).
  hypotheses: &lamn T is fixed, X is observed continuously and has a positive definite Gram matrix, and 0 < β < 2.
  grid: likelihood
  estimator: mle
  kind: vanishes
  quantity: centred
  tolerance: 0.1
  parts:
    - name: drift
      statement: For λ and μ the distance between the two, in standard errors, vanishes.
      parameter: &constant-drift [lam, mu1]
      twin: &inflated {scale: 1.2, statement: The error is 20% larger than that.}
    - name: noise
      statement: So does that for β and σ.
      parameter: &noise [beta, sigma]
      decay: &logs log(1/h)^2 / sqrt(n)
      twin: {scale: 1.5, statement: The error is 50% larger than that.}

- id: lamn
  source: theorem
  statement: The model is locally asymptotically mixed normal (Theorem 2.1).
  hypotheses: *lamn
  grid: likelihood
  parts:
    - name: remainder
      statement: The remainder of the quadratic expansion of the log-likelihood ratio vanishes.
      kind: vanishes
      statistic: [remainder, drift_remainder]
      tolerance: 0.1
      twin: {statistic: inflated_remainder, statement: It vanishes with a curvature that is 25% larger.}
    - name: drift-information
      statement: The drift's observed information tends to the random limit of its own path.
      kind: vanishes
      statistic: drift_gap
      tolerance: 0.05
      twin: {statistic: noise_free_gap, statement: It tends to that of the path with no noise.}
    - name: information
      statement: The whole observed information nears its limit, at least like n^(-1/4).
      kind: rate
      statistic: information_gap
      rate: n^(1/4)
      relation: at-least
      tolerance: &exponent 0.05
      twin: {statistic: noise_free_gap, statement: It nears that of the path with no noise as fast.}
    - name: score
      statement: The score, studentised by that limit, is standard normal.
      grid: score
      kind: law
      law: normal
      statistic: [score_lam, score_mu1, score_beta, score_sigma]
      tolerance: &law 0.035
      twin: {scale: 1.3, statement: Its law is 30% wider than that.}

- id: norming
  source: remark
  statement: Only a non-diagonal norming gives (β, σ) a regular limit (after Theorem 2.1).
  hypotheses: Those of Theorem 2.1. Regularity is the ratio of the least eigenvalue to the greatest.
  grid: likelihood
  parts:
    - name: diagonal-is-singular
      statement: Under the diagonal norming the observed information for (β, σ) becomes singular.
      kind: vanishes
      statistic: diagonal_ratio
      tolerance: 0.01
      twin: {statistic: lower_ratio, statement: It becomes singular under the lower triangular norming too.}
    - name: triangular-are-regular
      source: theorem
      statement: Under the lower and the upper triangular norming it stays regular.
      kind: median
      statistic: [lower_ratio, upper_ratio]
      target: 0
      relation: above
      tolerance: 0.1
      twin: {statistic: diagonal_ratio, statement: It stays regular under the diagonal norming too.}
    - name: lower-limit
      source: theorem
      statement: Under the lower one it nears the stated limit, at least like n^(-1/4).
      kind: rate
      statistic: lower_gap
      rate: n^(1/4)
      relation: at-least
      tolerance: *exponent
      twin: {statistic: diagonal_gap, statement: It nears its singular limit as fast under the diagonal norming.}
    - name: upper-limit
      source: theorem
      statement: So it does under the upper one, if the limit is taken with the norming's entries at this n.
      kind: rate
      statistic: upper_scatter
      rate: n^(1/4)
      relation: at-least
      tolerance: *exponent
      twin: {rate: sqrt(n), statement: It does so like 1/√n.}

- id: rates
  source: theorem
  statement: The efficient estimator's errors shrink at the rates of the norming (Theorems 2.1 and 3.1).
  hypotheses: T is fixed, and X is smooth and sampled, with β > 2/3.
  grid: main
  when: beta <= 1.2 and n >= 256
  estimator: mle
  kind: rate
  tolerance: *exponent
  parts:
    - name: drift
      statement: λ and μ converge at √n h^(1 - 1/β).
      parameter: &drift [lam, mu1, mu2]
      rate: &drift-rate sqrt(n) * h^(1 - 1/beta)
      twin: &faster {rate: n^0.6 * h^(1 - 1/beta), statement: They converge faster by n^0.1.}
    - name: fixed-period
      statement: So they converge although T is fixed.
      parameter: *drift
      rate: 1
      relation: above
      twin: {grid: gaussian, when: n >= 256, statement: They do so with Gaussian noise.}
    - name: beta
      statement: β converges at √n.
      parameter: beta
      rate: sqrt(n)
      twin: {rate: sqrt(n) / log(1/h), statement: It converges at √n / log(1/h).}
    - name: sigma
      statement: σ converges at √n / log(1/h).
      parameter: sigma
      rate: sqrt(n) / log(1/h)
      twin: {rate: sqrt(n), statement: It converges at √n.}
    - name: drift-at-larger-beta
      beside: true
      statement: The drift has that rate at β = 1.5 and 1.8, where its law is still far from the limit.
      when: beta > 1.2 and n >= 256
      parameter: *drift
      rate: *drift-rate

- id: mixed-normal
  source: theorem
  statement: Normalised drift errors are mixed normal, whatever the sign of λ (Theorem 2.1).
  hypotheses: Those of Theorem 2.1. The limit is drawn from independent paths with 4,096 steps.
  grid: signs
  estimator: mle
  parameter: *constant-drift
  kind: law
  law: mixed-normal
  tolerance: *law
  parts:
    - name: positive-lam
      statement: They follow the mixed-normal law in the ergodic case.
      when: lam > 0
      tolerance: &two-samples 0.04
      twin: &stretched {scale: 1.4, statement: They follow that law stretched by 1.4.}
    - name: zero-lam
      statement: They follow it at the unit root.
      when: lam == 0
      tolerance: *two-samples
      twin: *stretched
    - name: negative-lam
      statement: They follow it in the explosive case.
      when: lam < 0
      tolerance: *two-samples
      twin: *stretched
    - name: studentised
      statement: Over their own standard errors they are standard normal.
      law: normal
      twin: &gaussian {grid: gaussian, estimator: mle, statement: That holds with Gaussian noise too.}
    - name: own-information
      statement: For λ that takes the information of the path itself.
      parameter: lam
      law: normal
      twin: {quantity: noise-free, statement: One standard error for all paths would do.}
    - name: scale
      statement: The 90% quantile of their size is the normal law's.
      kind: measure
      measure: studentised_scale
      level: 0.9
      target: 1
      tolerance: 0.05
      twin: {target: 1.1, statement: It is 10% larger.}
    - &tercile
      name: low-information
      statement: The 95% intervals hold their level on the third of the paths with the least information.
      kind: measure
      measure: coverage_low_information
      target: 0.95
      tolerance: &coverage 0.02
      twin: *gaussian
    - <<: *tercile
      name: middle-information
      statement: They hold it on the middle third.
      measure: coverage_mid_information
    - <<: *tercile
      name: high-information
      statement: They hold it on the third with the most.
      measure: coverage_high_information
      twin: {level: 0.9, statement: The 90% intervals cover 95% there.}
    - &large-start
      name: large-start
      beside: true
      statement: From y0 = 200, the studentised error of λ is standard normal at β = 1.5 and 1.8 too.
      grid: large-start
      parameter: lam
      law: normal
    - <<: *large-start
      name: large-start-noise-free
      source: own
      statement: But there one standard error for all paths would do, so that design cannot show a mixture.
      quantity: noise-free
    - <<: *large-start
      name: large-start-gaussian
      source: own
      statement: And Gaussian noise passes there, although the theorem is false for it.
      grid: large-start-gaussian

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
      statement: For λ and μ the median distance between the two, in standard errors, vanishes at each r.
      grid: steps
      parameter: *drift
      decay: &slowest n^(-1/4)
      twin: *inflated
    - name: noise
      statement: For β and σ, the median normalised distance from the maximiser vanishes.
      grid: likelihood
      parameter: *noise
      quantity: distance
      reference: mle
      twin: {estimator: preliminary, statement: It vanishes with no steps.}
    - name: one-step
      beside: true
      source: remark
      statement: For λ and μ one step is enough. The paper suspects that more are only a technical need.
      grid: steps
      estimator: onestep-paper
      parameter: *drift
      decay: *slowest

- id: studentisation
  source: theorem
  statement: Studentised intervals and the χ² ellipsoid reach their level (after Theorem 3.1).
  hypotheses: Those of Theorem 3.1. The level is 95%, and a failed fit does not cover.
  grid: [main, larger]
  when: beta >= 1 and beta <= 1.2 and n >= 1024
  kind: coverage
  estimator: kstep-paper
  tolerance: *coverage
  parts:
    - name: drift
      statement: At β = 1 and 1.2, the K-step intervals for λ and μ reach their level.
      parameter: *drift
      twin: {<<: *gaussian, when: n >= 1024}
    - name: noise
      statement: So do those for β and σ.
      parameter: *noise
      twin: &ninety {level: 0.9, target: 0.95, statement: The 90% intervals cover 95%.}
    - name: ellipsoid
      statement: So does the ellipsoid.
      parameter: joint
      decay: *slowest
      twin: {level: 0.8, target: 0.95, statement: The 80% ellipsoid covers 95%.}
    - name: small-beta
      statement: So do the intervals and the ellipsoid at β = 0.8.
      when: beta < 1 and n >= 1024
      parameter: &all [lam, mu1, mu2, beta, sigma, joint]
      decay: *slowest
      twin: {level: 0.8, target: 0.95, statement: The 80% intervals cover 95%.}
    - name: our-steps
      beside: true
      source: own
      statement: Those of our kstep, whose steps do not overshoot, reach it for β from 0.8 to 1.2.
      when: beta <= 1.2 and n >= 1024
      estimator: kstep
      parameter: *all
    - name: short-unit
      beside: true
      statement: With T = 256, those of the paper's estimator reach it at β = 0.8.
      grid: short-unit
      when: n >= 1024
      parameter: *all

- id: minimax
  source: theorem
  statement: An estimator whose error is Iₙ⁻¹Δₙ attains the minimax bound (Section 3).
  hypotheses: Those of Theorem 3.1, a bounded loss of the normalised error, and a truth at θ + φₙv.
  grid: local
  estimator: mle
  kind: risk
  scale: 3
  tolerance: 0.02
  twin: {estimator: preliminary, statement: So does the risk of the preliminary estimator.}
  parts:
    - name: lam
      statement: For λ, the risk of mle tends to the bound at each local alternative.
      parameter: lam
    - name: mu
      statement: So does its risk for μ.
      parameter: [mu1, mu2]
    - name: noise
      statement: So does its risk for β and σ.
      parameter: *noise
      decay: *logs
    - name: kstep
      statement: So does the risk of the K-step estimator, for the whole parameter.
      estimator: kstep-paper
      decay: *logs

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
      twin: {rate: n^0.15 / (sqrt(n) * h^(1 + kappa - 1/beta)), statement: It is smaller than that by n^0.15.}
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
      decay: n^-min(3/2 - 1/beta, 1/4)
      twin: {grid: order, estimator: mle-literal, when: *below-the-line, statement: It does so with X sampled.}
    - name: constant
      source: remark
      statement: With a constant X and the exact residual, the drift's intervals need no condition on β.
      hypotheses: X is constant, and the residual has the factor η(λh). Here β < 2/3.
      grid: constant
      estimator: mle
      parameter: [lam, mu1]
      kind: coverage
      tolerance: *coverage
      decay: *slowest
      twin: {estimator: mle-literal, parameter: mu1, statement: Nor does that for μ with the residual of Hₙ.}

- id: lad
  source: theorem
  statement: LAD is rate-optimal and mixed normal for the drift (Section 3.2).
  hypotheses: X is smooth and sampled, and β > 2/3.
  grid: lad
  estimator: preliminary
  parameter: *constant-drift
  parts:
    - name: rate
      statement: It converges at √n h^(1 - 1/β).
      kind: rate
      rate: *drift-rate
      tolerance: *exponent
      twin: {<<: *faster, statement: It converges faster by n^0.1.}
    - name: mixed-normal
      statement: Over the standard errors of its mixed-normal limit, its errors are standard normal.
      kind: law
      law: normal
      tolerance: *law
      twin: {quantity: noise-free, statement: One standard error for all paths would do.}
    - name: efficiency
      statement: Its efficiency is 4φ(0)² / E g².
      kind: efficiency
      target: lad_efficiency(beta)
      tolerance: 0.05
      twin: {target: 1.15 * lad_efficiency(beta), statement: Its efficiency is 15% above that.}

# The paper's bound for σ does not yet shrink at any n that can be simulated, so we claim more than it does.
- id: moments
  source: theorem
  statement: The moment estimators of β and σ converge at least at n^(r/2) and n^(r/2) / log(1/h) (Section 3.2).
  hypotheses: r < β/4, with all of LAD's residuals, as in the paper. Here r is 0.2 or 0.3.
  grid: moments
  when: r >= 0.2
  estimator: zeros-kept
  kind: rate
  rate: n^(r/2)
  relation: at-least
  tolerance: 0.02
  twin: {grid: never-stable, statement: It does so under a noise that is tempered at the scale of one step.}
  parts:
    - name: beta
      statement: β converges at least at n^(r/2).
      parameter: beta
    - name: sigma
      statement: So does σ, which is faster than the paper's bound.
      parameter: sigma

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
      twin: {statistic: misscaled_path, statement: "They do so with √T σ, as a diffusion would."}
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
      twin: {when: beta < 1, statement: It does so if β < 1.}
    - name: hurts-mu
      statement: If β < 1, a longer T hurts μ.
      when: beta < 1
      parameter: [mu1, mu2]
      relation: below
      twin: &large {when: beta > 1, statement: It does so if β > 1.}
    - name: helps-lam
      statement: If β > 1, a longer T helps λ.
      when: beta > 1
      parameter: lam
      relation: above
      twin: {relation: equal, statement: It makes no difference.}
    - name: hurts-lam
      statement: If β < 1, a longer T hurts λ.
      when: beta < 1
      parameter: lam
      relation: below
      twin: *large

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
      twin: &limit {target: 0.95, statement: "They cover 95%, as in the limit."}
    - name: coverage-4096
      statement: It gives their coverage at n = 4,096.
      where: {n: 4096}
      twin: *limit
    - name: law
      statement: It is the law of the normalised errors at n = 4,096.
      where: {n: 4096}
      kind: law
      law: finite-sample
      tolerance: *two-samples
      twin: *stretched

- id: slow-information
  statement: With T = 1 the observed information nears its limit only like log(n)²/√n.
  grid: likelihood
  kind: rate
  statistic: information_gap
  rate: sqrt(n) / log(n)^2
  tolerance: 0.08
  twin: {rate: sqrt(n), statement: It does so like 1/√n.}

- id: mle-intervals
  statement: The intervals and the ellipsoid of mle, with σ on the log scale, reach their level.
  hypotheses: Those of Theorem 3.1.
  grid: [main, larger]
  when: beta <= 1.2 and n >= 1024
  estimator: mle
  parameter: *all
  kind: coverage
  tolerance: *coverage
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
  decay: *slowest
  twin: *inflated

- id: zeros
  statement: At small β the K-step interval for β falls short at n = 4,096, at each r, with or without the zeros.
  hypotheses: β = 0.8 and T = 1. kstep-paper keeps LAD's zero residuals in its start, and zeros-dropped does not.
  grid: zeros
  estimator: [kstep-paper, zeros-dropped]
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
  twin: {rate: 1, statement: That bias stays the same.}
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
      twin: {rate: sqrt(n) * log(1/h), statement: It gains a factor log(1/h).}
    - name: sigma
      statement: σ converges at √n / log(1/h).
      parameter: sigma
      rate: sqrt(n) / log(1/h)
      twin: {rate: sqrt(n), statement: It converges at √n.}
