# Hmsc on a table of binary outcomes. Arguments: the number of factors, a folder with table.csv, and the sweeps.
# It writes out.csv, with the standardised coefficients, neighbouring correlations and the processor seconds.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(Hmsc))
table <- read.csv(file.path(arguments[2], "table.csv"))
factors <- as.integer(arguments[1])
sweeps <- as.integer(arguments[3])
Y <- as.matrix(table[grep("^y", names(table))])
design <- data.frame(row = factor(seq_len(nrow(Y))))
level <- setPriors(HmscRandomLevel(units = levels(design$row)), nfMin = factors, nfMax = factors)
model <- Hmsc(Y, XFormula = ~ x1 + x2, XData = table[c("x1", "x2")], distr = "probit", studyDesign = design,
              ranLevels = list(row = level))
set.seed(1)
# GammaEta is cubic in outcomes times covariates, and costs far more than it gains here.
seconds <- system.time(model <- sampleMcmc(model, samples = sweeps %/% 5, thin = 5, transient = 500, verbose = 0,
                                           updater = list(GammaEta = FALSE)))
draws <- t(sapply(model$postList[[1]], function(draw) {
  sd <- sqrt(1 + colSums(draw$Lambda[[1]]^2))
  loadings <- t(draw$Lambda[[1]]) / sd
  c(t(draw$Beta) / sd, rowSums(loadings[-1, ] * loadings[-ncol(Y), ]))
}))
write.csv(cbind(draws, seconds = sum(seconds[1:2])), file.path(arguments[2], "out.csv"), row.names = FALSE)
