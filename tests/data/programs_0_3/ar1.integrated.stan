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
  array[K] int time;
  int<lower=1> B; // binary latent normals
  array[B] int<lower=1, upper=K> binary;
  array[N, K] int<lower=0, upper=1> is_absent;
  int<lower=1> M; // points for an integral of three or more cells
  vector<lower=0>[N] weight; // how many times each row counts
  int<lower=0> O; // observations
  array[O] int<lower=1, upper=N> row_of;
  // The priors' settings.
  vector[P] beta_loc;
  vector<lower=0>[P] beta_scale;
  real<lower=0> rho_eta;
  real<lower=-1, upper=0> least_rho;
  // Guesses at the posterior. They set the speed, not the answer.
  vector[P] beta_guess;
  matrix[P, P] beta_root;
}
transformed data {
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
}
parameters {
  vector[P] beta_raw;
  real<lower=0, upper=1> rho_share; // of the way from least_rho to 1
}
transformed parameters {
  vector[P] beta = beta_guess + beta_root * beta_raw;
  vector[D] sigma = rep_vector(1, D); // if binary or ordinal
  real rho = least_rho + (1 - least_rho) * rho_share;
  real total_log_lik; // with the unseen cells integrated out
  {
    matrix[N, K] mu = to_matrix(X * beta, N, K);
    matrix[K, K] Omega = identity_matrix(K);
    for (j in 2 : K) {
      real kept = rho ^ (time[j] - time[j - 1]);
      Omega[ : j - 1, j] = Omega[ : j - 1, j - 1] * kept;
      Omega[j,  : j - 1] = Omega[ : j - 1, j]';
    }
    matrix[K, K] L_Omega = cholesky_decompose(Omega);
    matrix[K, K] L = diag_pre_multiply(sigma[sd_of], L_Omega);
    vector[N] by_row = tmvn_censored_log_lik(mu, L, lb, ub, points);
    total_log_lik = dot_product(weight, by_row);
  }
}
model {
  // The priors.
  beta ~ normal(beta_loc, beta_scale);
  rho_share ~ beta(rho_eta, rho_eta);
  target += total_log_lik;
}
generated quantities {
  vector[O] log_lik;
  matrix[O, K] y_rep;
  {
    matrix[N, K] mu = to_matrix(X * beta, N, K);
    matrix[K, K] Omega = identity_matrix(K);
    for (j in 2 : K) {
      real kept = rho ^ (time[j] - time[j - 1]);
      Omega[ : j - 1, j] = Omega[ : j - 1, j - 1] * kept;
      Omega[j,  : j - 1] = Omega[ : j - 1, j]';
    }
    matrix[K, K] L_Omega = cholesky_decompose(Omega);
    matrix[K, K] L = diag_pre_multiply(sigma[sd_of], L_Omega);
    vector[N] by_row = tmvn_censored_log_lik(mu, L, lb, ub, points);
    log_lik = by_row[row_of];
    for (i in 1 : O) {
      int n = row_of[i];
      row_vector[K] y = multi_normal_cholesky_rng(mu[n], L)';
      for (k in binary) {
        y[k] = y[k] > 0;
      }
      for (k in 1 : K) {
        y[k] = is_absent[n, k] ? not_a_number() : y[k];
      }
      y_rep[i] = y;
    }
  }
}
