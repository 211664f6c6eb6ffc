// A binomial regression, in which each trial is a probit.
functions {
  #include tmvn.stanfunctions
}
data {
  int<lower=1> N; // rows
  int<lower=1, upper=1> K;
  vector<lower=0>[N] cases;
  vector<lower=0>[N] others; // both are 0 if the cases are missing
  int<lower=1> P; // terms
  matrix[N, P] X;
  array[N] int<lower=0> trials;
  vector<lower=0>[N] weight; // how many times each row counts
  int<lower=0> O; // observations
  array[O] int<lower=1, upper=N> row_of;
  // The priors' settings.
  matrix[P, K] beta_loc;
  matrix<lower=0>[P, K] beta_scale;
  // Guesses at the posterior. They set the speed, not the answer.
  matrix[P, K] beta_guess;
  array[K] matrix[P, P] beta_root;
}
transformed data {
  matrix[N, K] lb = rep_matrix(0, N, K);
  matrix[N, K] ub = rep_matrix(positive_infinity(), N, K);
  vector[N] ways = lgamma(cases + others + 1) - lgamma(cases + 1);
  ways -= lgamma(others + 1);
  matrix[0, 0] points; // one dimension needs none
}
parameters {
  array[K] vector[P] beta_raw;
}
transformed parameters {
  matrix[P, K] beta = beta_guess;
  for (k in 1 : K) {
    beta[ : , k] += beta_root[k] * beta_raw[k];
  }
  vector[K] sigma = rep_vector(1, K); // if binary or ordinal
  real total_log_lik; // with the unseen cells integrated out
  {
    matrix[N, K] mu = X * beta;
    matrix[K, K] L = diag_matrix(sigma);
    matrix[N, K] minus_mu = -mu;
    vector[N] by_row = ways;
    by_row += cases .* tmvn_censored_log_lik(mu, L, lb, ub, points);
    by_row += others .* tmvn_censored_log_lik(minus_mu, L, lb, ub, points);
    total_log_lik = dot_product(weight, by_row);
  }
}
model {
  // The priors.
  to_vector(beta) ~ normal(to_vector(beta_loc), to_vector(beta_scale));
  target += total_log_lik;
}
generated quantities {
  matrix[K, K] Omega = identity_matrix(K);
  vector[O] log_lik;
  matrix[O, K] y_rep;
  {
    matrix[N, K] mu = X * beta;
    matrix[K, K] L = diag_matrix(sigma);
    matrix[N, K] minus_mu = -mu;
    vector[N] by_row = ways;
    by_row += cases .* tmvn_censored_log_lik(mu, L, lb, ub, points);
    by_row += others .* tmvn_censored_log_lik(minus_mu, L, lb, ub, points);
    log_lik = by_row[row_of];
    for (i in 1 : O) {
      int n = row_of[i];
      row_vector[K] y = [binomial_rng(trials[n], Phi(mu[n, 1]))];
      y_rep[i] = y;
    }
  }
}
