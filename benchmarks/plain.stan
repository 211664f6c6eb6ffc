// The plain program: a bounded vector with the multivariate normal density.
data {
  int<lower=1> K;
  vector[K] mu;
  matrix[K, K] L;
  vector[K] lb;
  vector[K] ub;
}
parameters {
  vector<lower=lb, upper=ub>[K] y;
}
model {
  y ~ multi_normal_cholesky(mu, L);
}
