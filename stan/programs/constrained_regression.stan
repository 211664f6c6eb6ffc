// Linear regression with lb <= D * beta <= ub, the case that motivates Geweke (1991).
// Given sigma, beta is a truncated normal, which the transform draws; sigma has its marginal likelihood.
functions {
#include tmvn.stanfunctions
}
data {
  int<lower=1> N;
  int<lower=1> P;
  int<lower=1, upper=P> M;
  // Any X and y with the data's cross-products serve, such as the R of a QR factorisation of (X, y).
  int<lower=1> R;
  matrix[R, P] X;
  vector[R] y;
  matrix[M, P] D;
  vector[M] lb;
  vector[M] ub;
  vector[P] beta_loc;  // of the normal prior, before truncation
  matrix[P, P] beta_whitener;  // the inverse of a root of its covariance
  real<lower=0> sigma_scale;
}
transformed data {
  matrix[P, P] data_precision = crossprod(X);
  matrix[P, P] prior_precision = crossprod(beta_whitener);
  matrix[P, P] identity = diag_matrix(rep_vector(1, P));
}
parameters {
  real<lower=0> sigma;
  vector[P] z;
}
transformed parameters {
  vector[P] beta;
  real log_weight;
  {
    matrix[P, P] root = mdivide_left_tri_low(cholesky_decompose(data_precision / square(sigma) + prior_precision),
                                             identity);
    vector[P] centre = root' * (root * (X' * y / square(sigma) + prior_precision * beta_loc));
    vector[P + 1] out = tmvn_linear_transform(z, centre, cholesky_decompose(crossprod(root)), D, lb, ub);
    beta = head(out, P);
    log_weight = out[P + 1] + sum(log(diagonal(root))) - N * log(sigma)
                 - 0.5 * (dot_self(y - X * centre) / square(sigma) + dot_self(beta_whitener * (centre - beta_loc)));
  }
}
model {
  sigma ~ normal(0, sigma_scale);
  z ~ std_normal();
  target += log_weight;
}
