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
  matrix[N, P] X;
  int<lower=1> S; // latent normals with a free sd
  array[S] int<lower=1, upper=K> with_sd;
  int<lower=1> C; // cutpoints, in sets that each start with a 0
  int<lower=1> G; // gaps between them
  matrix[C, G] gap_sums; // 1 where a gap lies below a cutpoint of its set
  array[N * K] int below; // the cutpoint to add to lb, column after column
  array[N * K] int above; // and to ub; the first, a 0, if there is none
  int<lower=1> Q; // ordinal latent normals
  array[Q] int<lower=1, upper=K> ordinal;
  array[Q] int<lower=1, upper=C> first_cutpoint;
  array[Q] int<lower=1, upper=C> last_cutpoint;
  int<lower=0> Z; // unseen cells outside the last column
  int<lower=1> B; // binary latent normals
  array[B] int<lower=1, upper=K> binary;
  int<lower=1> M; // points for an integral of three or more cells
  // The priors' settings.
  matrix[P, K] beta_loc;
  matrix<lower=0>[P, K] beta_scale;
  vector<lower=0>[S] sigma_scale;
  real<lower=0> rho_eta;
  real<lower=-1, upper=0> least_rho;
  real<lower=0> cutpoint_scale;
  // Guesses at the posterior. They set the speed, not the answer.
  matrix[P, K] beta_guess;
  array[K] matrix[P, P] beta_root;
  vector<lower=0>[S] sigma_guess;
  vector<lower=0>[G] gap_guess;
}
transformed data {
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
}
parameters {
  array[K] vector[P] beta_raw;
  vector<lower=0>[S] sigma_ratio;
  real<lower=0, upper=1> rho_share; // of the way from least_rho to 1
  vector<lower=0>[G] gap_ratio;
  vector[Z] z;
}
transformed parameters {
  matrix[P, K] beta = beta_guess;
  for (k in 1 : K) {
    beta[ : , k] += beta_root[k] * beta_raw[k];
  }
  vector[K] sigma = rep_vector(1, K); // if binary or ordinal
  sigma[with_sd] = sigma_guess .* sigma_ratio;
  real rho = least_rho + (1 - least_rho) * rho_share;
  vector[G] gaps = gap_guess .* gap_ratio;
  vector[C] cutpoints = gap_sums * gaps;
}
model {
  // The priors.
  to_vector(beta) ~ normal(to_vector(beta_loc), to_vector(beta_scale));
  sigma[with_sd] ~ normal(0, sigma_scale);
  rho_share ~ beta(rho_eta, rho_eta);
  gaps ~ normal(0, cutpoint_scale);
  // The likelihood, with z standing for the unseen cells.
  matrix[N, K] mu = X * beta;
  matrix[K, K] Omega = add_diag(rep_matrix(rho, K, K), 1 - rho);
  matrix[K, K] L_Omega = cholesky_decompose(Omega);
  matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
  matrix[N, K] low = lb + to_matrix(cutpoints[below], N, K);
  matrix[N, K] high = ub + to_matrix(cutpoints[above], N, K);
  z ~ std_normal();
  target += tmvn_censored_log_weight(z, mu, L, low, high);
}
generated quantities {
  vector[N] log_lik;
  matrix[N, K] y_rep;
  {
    matrix[N, K] mu = X * beta;
    matrix[K, K] Omega = add_diag(rep_matrix(rho, K, K), 1 - rho);
    matrix[K, K] L_Omega = cholesky_decompose(Omega);
    matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
    matrix[N, K] low = lb + to_matrix(cutpoints[below], N, K);
    matrix[N, K] high = ub + to_matrix(cutpoints[above], N, K);
    vector[N] by_row = tmvn_censored_log_lik(mu, L, low, high, points);
    log_lik = by_row;
    for (n in 1 : N) {
      row_vector[K] y = multi_normal_cholesky_rng(mu[n], L)';
      for (q in 1 : Q) {
        int level = 0;
        for (c in first_cutpoint[q] : last_cutpoint[q]) {
          level += y[ordinal[q]] > cutpoints[c];
        }
        y[ordinal[q]] = level;
      }
      for (k in binary) {
        y[k] = y[k] > 0;
      }
      y_rep[n] = y;
    }
  }
}
