# The R peers. Arguments: a task, and a folder of raw doubles. The first number written is the seconds.
arguments <- commandArgs(trailingOnly = TRUE)
path <- function(name) file.path(arguments[2], name)
input <- function(name) readBin(path(name), "double", file.size(path(name)) / 8)
sigma <- input("cov")
dim <- round(sqrt(length(sigma)))
sigma <- matrix(sigma, dim)
mean <- input("mean")
lower <- input("lower")
upper <- input("upper")
count <- input("count")

if (arguments[1] == "probability") {
  rule <- mvtnorm::GenzBretz(maxpts = input("points"), abseps = 0, releps = 0)
  work <- function(n) replicate(n, mvtnorm::pmvnorm(lower, upper, mean, sigma = sigma, algorithm = rule))
} else if (arguments[1] == "gibbs") {
  work <- function(n) t(tmvtnorm::rtmvnorm(n, mean, sigma, lower, upper, algorithm = "gibbs", burn.in.samples = 100))
} else {
  work <- function(n) sapply(seq_len(n), function(i) {
    cells <- (i - 1) * dim + seq_len(dim)
    tmvtnorm::rtmvnorm(1, mean[cells], sigma, lower[cells], upper[cells], algorithm = "gibbs", burn.in.samples = 20)
  })
}
set.seed(1)
invisible(work(1))
start <- Sys.time()
result <- work(count)
writeBin(c(as.numeric(Sys.time() - start, units = "secs"), as.vector(result)), path("out"))
