"""The likelihood of a path, and its maxima.

Every model has the form Y_j = mean_j + scale_j eps_j, so its log-likelihood is the sum over the steps of
log phi(eps_j) - log scale_j: the paper's l_n (Section 2.1), or H_n (Section 3.1) if X is sampled. As there,
g and f are the partials of log phi in y and in beta.

`objective` holds that sum, with its score, Hessian and information; `sums` is their chain rule. A maximum is
reached by one route: a `start` from `lad`, the climb of `newton` in the coordinates of `constraint`, and the
search for higher peaks in `multistart`, which takes those of a small beta from `elemental`.

`regression`, `tangent` and `fused` give the same numbers faster, each for one family of models. A newcomer
can skip them.
"""
