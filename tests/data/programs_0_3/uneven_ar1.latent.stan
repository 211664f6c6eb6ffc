// A regression of latent normals. Each cell says which interval one fell in.
functions {
  #include tmvn.stanfunctions
}
data {
  int<lower=1> N; // rows
  int<lower=1> K; // latent normals in a row
  matrix[N, K] lb; // equal to ub for an observed cell
  matrix[N, K] ub; // both are infinite for a missing one
  int<lower=1> P; // terms
  int<lower=1> T; // occasions, which share their coefficients
  matrix[N * T, P] X; // occasion after occasion
  int<lower=1> D; // sds, which the occasions share
  array[K] int<lower=1, upper=D> sd_of;
  vector[K] time; // in usual gaps
  real<lower=0> gap; // the usual one, in the table's units
  int<lower=0> Z; // unseen cells outside the last column
  array[N, K] int<lower=0, upper=1> is_absent;
  int<lower=1> M; // points for an integral of three or more cells
  // The priors' settings.
  vector[P] beta_loc;
  vector<lower=0>[P] beta_scale;
  vector<lower=0>[D] sigma_scale;
  real<lower=0> rho_eta;
  real<lower=-1, upper=0> least_rho;
  // Guesses at the posterior. They set the speed, not the answer.
  vector[P] beta_guess;
  matrix[P, P] beta_root;
  vector<lower=0>[D] sigma_guess;
}
transformed data {
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
}
parameters {
  vector[P] beta_raw;
  vector<lower=0>[D] sigma_ratio;
  real<lower=0, upper=1> rho_share; // of the way from least_rho to 1
  vector[Z] z;
}
transformed parameters {
  vector[P] beta = beta_guess + beta_root * beta_raw;
  vector[D] sigma = sigma_guess .* sigma_ratio;
  real rho_at_gap = least_rho + (1 - least_rho) * rho_share;
}
model {
  // The priors.
  beta ~ normal(beta_loc, beta_scale);
  sigma ~ normal(0, sigma_scale);
  rho_share ~ beta(rho_eta, rho_eta);
  // The likelihood, with z standing for the unseen cells.
  matrix[N, K] mu = to_matrix(X * beta, N, K);
  matrix[K, K] Omega = identity_matrix(K);
  for (j in 2 : K) {
    real kept = rho_at_gap ^ (time[j] - time[j - 1]);
    Omega[ : j - 1, j] = Omega[ : j - 1, j - 1] * kept;
    Omega[j,  : j - 1] = Omega[ : j - 1, j]';
  }
  matrix[K, K] L_Omega = cholesky_decompose(Omega);
  matrix[K, K] L = diag_pre_multiply(sigma[sd_of], L_Omega);
  z ~ std_normal();
  target += tmvn_censored_log_weight(z, mu, L, lb, ub);
}
generated quantities {
  real rho = rho_at_gap ^ inv(gap);
  vector[N] log_lik;
  matrix[N, K] y_rep;
  {
    matrix[N, K] mu = to_matrix(X * beta, N, K);
    matrix[K, K] Omega = identity_matrix(K);
    for (j in 2 : K) {
      real kept = rho_at_gap ^ (time[j] - time[j - 1]);
      Omega[ : j - 1, j] = Omega[ : j - 1, j - 1] * kept;
      Omega[j,  : j - 1] = Omega[ : j - 1, j]';
    }
    matrix[K, K] L_Omega = cholesky_decompose(Omega);
    matrix[K, K] L = diag_pre_multiply(sigma[sd_of], L_Omega);
    vector[N] by_row = tmvn_censored_log_lik(mu, L, lb, ub, points);
    log_lik = by_row;
    for (n in 1 : N) {
      row_vector[K] y = multi_normal_cholesky_rng(mu[n], L)';
      for (k in 1 : K) {
        y[k] = is_absent[n, k] ? not_a_number() : y[k];
      }
      y_rep[n] = y;
    }
  }
}
