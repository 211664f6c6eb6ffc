// Linear regression with lb <= D * beta <= ub, the case that motivates Geweke (1991).
// Given sigma, beta is a truncated normal, which the transform draws; sigma has its marginal likelihood.
functions {
#include tmvn.stanfunctions
}
data {
  int<lower=1> N;
  int<lower=1> P;
  int<lower=1> M;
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
  // Where D's rows are dependent, the frame is made from these guesses at beta's law before truncation.
  int<lower=0, upper=1> framed;
  vector[P] beta_guess;
  matrix[P, P] beta_root;
}
transformed data {
  matrix[P, P] data_precision = crossprod(X);
  matrix[P, P] prior_precision = crossprod(beta_whitener);
  matrix[P, P] identity = diag_matrix(rep_vector(1, P));
  matrix[P + 1, 2 * P + 2] frame = rep_matrix(0, P + 1, 2 * P + 2);
  if (framed) frame = tmvn_polytope_frame(beta_guess, beta_root, D, lb, ub);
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
    matrix[P, P] L = cholesky_decompose(crossprod(root));
    vector[P + 1] out = framed ? tmvn_polytope_transform(z, centre, L, D, lb, ub, frame)
                               : tmvn_linear_transform(z, centre, L, D, lb, ub);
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
