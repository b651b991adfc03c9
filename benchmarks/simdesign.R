# The study of simdesign.py in SimDesign: Rscript simdesign.R REPLICATES N OUT.csv "BETAS" "LAMS"
suppressPackageStartupMessages(library(SimDesign))
given <- commandArgs(trailingOnly = TRUE)
numbers <- function(text) as.numeric(strsplit(text, " ")[[1]])
design <- createDesign(beta = numbers(given[4]), lam = numbers(given[5]))

# dY = (mu - lam Y) dt + sigma dJ from 0, drawn exactly, with Chambers, Mallows and Stuck's formula for J.
generate <- function(condition, fixed_objects) {
  beta <- condition$beta
  lam <- condition$lam
  n <- fixed_objects$n
  angle <- runif(n, -pi / 2, pi / 2)
  eps <- sin(beta * angle) / cos(angle)^(1 / beta) * (cos((1 - beta) * angle) / rexp(n))^(1 / beta - 1)
  keep <- exp(-lam / n)
  scale <- fixed_objects$sigma * ((1 - keep^beta) / (lam * beta))^(1 / beta)
  # The recursion as a cumulative sum, which is quicker than stats::filter.
  decay <- exp(-lam / n * seq_len(n))
  c(0, decay * cumsum((fixed_objects$mu * (1 - keep) / lam + scale * eps) / decay))
}

analyse <- function(condition, dat, fixed_objects) c(mu1 = dat[length(dat)])

summarise <- function(condition, results, fixed_objects) {
  estimates <- results[[1]]
  c(bias = bias(estimates, fixed_objects$mu), rmse = RMSE(estimates, fixed_objects$mu), median = median(estimates))
}

found <- runSimulation(
  design, as.integer(given[1]), generate, analyse, summarise,
  fixed_objects = list(n = as.integer(given[2]), mu = 2, sigma = 1),
  seed = seq_len(nrow(design)), verbose = FALSE, progress = FALSE
)
write.csv(found[c("beta", "lam", "bias", "rmse", "median")], given[3], row.names = FALSE)
