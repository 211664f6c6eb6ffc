# The R peers. Arguments: a task, and a folder of raw doubles. The first number written is the seconds.
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[2], name)
for (name in list.files(arguments[2])) assign(name, readBin(path(name), "double", file.size(path(name)) / 8))
by_rows <- function(values, rows) matrix(values, rows, byrow = TRUE)
if (exists("cov", mode = "numeric")) sigma <- by_rows(cov, round(sqrt(length(cov))))
if (exists("X")) X <- by_rows(X, length(X) / terms)

# A latent covariance's draws as sds and correlations, a row a draw.
sds <- function(draws, size) sqrt(draws[, seq(1, size^2, by = size + 1)])
correlations <- function(draws, size) t(apply(draws, 1, function(one) cov2cor(matrix(one, size))[lower.tri(diag(size))]))
identified_choice <- function(beta, covariances, size) {
  scale <- sds(covariances, size)
  t(cbind(beta / scale[, 1], scale[, -1] / scale[, 1], correlations(covariances, size)))
}

# Each makes n draws or estimates.
tasks <- list(
  probability = function(n) {
    rule <- mvtnorm::GenzBretz(maxpts = points, abseps = 0, releps = 0)
    replicate(n, mvtnorm::pmvnorm(lower, upper, mean, sigma = sigma, algorithm = rule))
  },
  critical = function(n) {
    replicate(n, mvtnorm::qmvt(0.95, tail = "both.tails", df = df, corr = cov2cor(sigma))$quantile)
  },
  gibbs = function(n) t(tmvtnorm::rtmvnorm(n, mean, sigma, lower, upper, algorithm = "gibbs", burn.in.samples = 100)),
  rows = function(n) sapply(seq_len(n), function(i) {
    cells <- (i - 1) * nrow(sigma) + seq_len(nrow(sigma))
    tmvtnorm::rtmvnorm(1, mean[cells], sigma, lower[cells], upper[cells], algorithm = "gibbs", burn.in.samples = 20)
  }),
  sparse = function(n) {
    H <- Matrix::sparseMatrix(i + 1, j + 1, x = values)
    zero <- rep(0, nrow(H))
    t(tmvtnorm::rtmvnorm.sparseMatrix(n, zero, H, zero + lower, zero + Inf, start.value = zero + 1, thinning = if (n > 2) thin else 1)[, keep + 1])
  },
  rmvpGibbs = function(n) {
    out <- bayesm::rmvpGibbs(list(p = outcomes, y = y, X = X), Mcmc = list(R = n * thin, keep = thin, nprint = 0))
    scale <- sds(out$sigmadraw, outcomes)
    t(cbind(out$betadraw / scale[, owner + 1], correlations(out$sigmadraw, outcomes)))
  },
  MCMCprobit = function(n) t(MCMCpack::MCMCprobit(y ~ X[, -1], burnin = 0, mcmc = n)),
  MCMCtobit = function(n) t(MCMCpack::MCMCtobit(y ~ X[, -1], burnin = 0, mcmc = n)),
  # The best of five step sizes from 0.01 to 0.08. Its other method, Albert and Chib's, does not finish on these data.
  MCMCoprobit = function(n) t(MCMCpack::MCMCoprobit(y ~ X[, -1], burnin = 0, mcmc = n, tune = 0.01)),
  rmnpGibbs = function(n) {
    size <- ncol(X) - 1
    design <- bayesm::createX(size + 1, na = 1, nd = NULL, Xa = X[, c(2:(size + 1), 1)], Xd = NULL, DIFF = TRUE)
    out <- bayesm::rmnpGibbs(list(p = size + 1, y = ifelse(y == 0, size + 1, y), X = design), Mcmc = list(R = n, nprint = 0))
    identified_choice(out$betadraw, out$sigmadraw, size)
  },
  MNP = function(n) {
    size <- ncol(X) - 1
    chose <<- factor(letters[y + 1])
    prices <<- setNames(as.list(as.data.frame(X)), levels(chose))
    draws <- MNP::mnp(chose ~ 1, choiceX = prices, cXnames = "price", base = "a", n.draws = n)$param
    place <- matrix(0, size, size)
    place[lower.tri(place, diag = TRUE)] <- seq_len(size * (size + 1) / 2)
    identified_choice(draws[, 1:(size + 1)], draws[, size + 1 + pmax(place, t(place))], size)
  },
  Scotch = function(n) {
    data("Scotch", package = "bayesm")
    t(Scotch)
  }
)
work <- tasks[[arguments[1]]]
set.seed(1)
invisible(work(2))
start <- Sys.time()
result <- work(count)
writeBin(c(as.numeric(Sys.time() - start, units = "secs"), as.numeric(result)), path("out"))
