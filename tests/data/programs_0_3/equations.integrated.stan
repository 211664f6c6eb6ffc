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
  int<lower=1> F; // coefficients, equation after equation
  matrix[N, F] X; // the covariate of each
  array[K] int<lower=1, upper=F> first; // of each equation
  array[K] int<lower=1, upper=F> last;
  array[F] int<lower=1, upper=P> term;
  matrix[N, K] offsets;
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
  int<lower=1> B; // binary latent normals
  array[B] int<lower=1, upper=K> binary;
  int<lower=1> M; // points for an integral of three or more cells
  vector<lower=0>[N] weight; // how many times each row counts
  int<lower=0> O; // observations
  array[O] int<lower=1, upper=N> row_of;
  // The priors' settings.
  vector[F] coef_loc;
  vector<lower=0>[F] coef_scale;
  vector<lower=0>[S] sigma_scale;
  real<lower=0> lkj_eta;
  real<lower=0> cutpoint_scale;
  // Guesses at the posterior. They set the speed, not the answer.
  vector[F] coef_guess;
  matrix[F, F] coef_root;
  vector<lower=0>[S] sigma_guess;
  vector<lower=0>[G] gap_guess;
}
transformed data {
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
}
parameters {
  vector[F] coef_raw;
  vector<lower=0>[S] sigma_ratio;
  cholesky_factor_corr[K] L_Omega;
  vector<lower=0>[G] gap_ratio;
}
transformed parameters {
  vector[F] coefs = coef_guess + coef_root * coef_raw;
  vector[K] sigma = rep_vector(1, K); // if binary or ordinal
  sigma[with_sd] = sigma_guess .* sigma_ratio;
  vector[G] gaps = gap_guess .* gap_ratio;
  vector[C] cutpoints = gap_sums * gaps;
  real total_log_lik; // with the unseen cells integrated out
  {
    matrix[N, K] mu;
    for (k in 1 : K) {
      mu[ : , k] = X[ : , first[k] : last[k]] * coefs[first[k] : last[k]];
    }
    mu += offsets;
    matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
    matrix[N, K] low = lb + to_matrix(cutpoints[below], N, K);
    matrix[N, K] high = ub + to_matrix(cutpoints[above], N, K);
    vector[N] by_row = tmvn_censored_log_lik(mu, L, low, high, points);
    total_log_lik = dot_product(weight, by_row);
  }
}
model {
  // The priors.
  coefs ~ normal(coef_loc, coef_scale);
  sigma[with_sd] ~ normal(0, sigma_scale);
  L_Omega ~ lkj_corr_cholesky(lkj_eta);
  gaps ~ normal(0, cutpoint_scale);
  target += total_log_lik;
}
generated quantities {
  matrix[P, K] beta = rep_matrix(0, P, K);
  for (k in 1 : K) {
    beta[term[first[k] : last[k]], k] = coefs[first[k] : last[k]];
  }
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);
  vector[O] log_lik;
  matrix[O, K] y_rep;
  {
    matrix[N, K] mu;
    for (k in 1 : K) {
      mu[ : , k] = X[ : , first[k] : last[k]] * coefs[first[k] : last[k]];
    }
    mu += offsets;
    matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
    matrix[N, K] low = lb + to_matrix(cutpoints[below], N, K);
    matrix[N, K] high = ub + to_matrix(cutpoints[above], N, K);
    vector[N] by_row = tmvn_censored_log_lik(mu, L, low, high, points);
    log_lik = by_row[row_of];
    for (i in 1 : O) {
      int n = row_of[i];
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
      y_rep[i] = y;
    }
  }
}
