# MCMCglmm on a table of groups. Arguments: a task, a folder with table.csv, and the sweeps. It writes out.csv,
# with the coefficients and sds, and the processor seconds.
arguments <- commandArgs(trailingOnly = TRUE)
if (arguments[1] == "InstEval") {
  write.csv(lme4::InstEval, file.path(arguments[2], "out.csv"), row.names = FALSE)
  quit()
}
suppressMessages(library(MCMCglmm))
table <- read.csv(file.path(arguments[2], "table.csv"))
for (name in grep("^g", names(table))) table[[name]] <- factor(table[[name]])
sweeps <- as.integer(arguments[3])
expanded <- function(size) list(V = diag(size), nu = size, alpha.mu = rep(0, size), alpha.V = 6.25 * diag(size))
fit <- function(fixed, random, sizes, R = list(V = 1, fix = 1), ...) {
  prior <- list(R = R, G = lapply(sizes, expanded))
  MCMCglmm(fixed, random, data = table, prior = prior, nitt = sweeps, burnin = sweeps %/% 10, thin = 1,
           verbose = FALSE, ...)
}
set.seed(1)
seconds <- system.time(model <- switch(arguments[1],
  intercepts = fit(y ~ x1 + x2, ~g1, 1, family = "threshold"),
  crossed = fit(y ~ x1 + x2, ~ g1 + g2, c(1, 1), family = "threshold"),
  slopes = fit(sloped ~ x1 + x2, ~ us(1 + x1):g1, 2, family = "threshold"),
  ordinal = fit(factor(rating) ~ x1 + x2, ~g1, 1, family = "threshold"),
  two = fit(cbind(y, other) ~ trait - 1 + trait:(x1 + x2), ~ us(trait):g1, 2, R = list(V = diag(2), nu = 3),
            rcov = ~ corg(trait):units, family = rep("threshold", 2))
))
count <- model$Random$nfl
diagonal <- unlist(Map(function(size, before) before + seq(1, size^2, by = size + 1), count, cumsum(count^2) - count^2))
draws <- cbind(model$Sol, sqrt(model$VCV[, diagonal, drop = FALSE]), seconds = sum(seconds[1:2]))
write.csv(draws, file.path(arguments[2], "out.csv"), row.names = FALSE)
