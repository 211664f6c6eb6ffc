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
  int<lower=1> C; // cutpoints, in sets that each start with a 0
  int<lower=1> G; // gaps between them
  matrix[C, G] gap_sums; // 1 where a gap lies below a cutpoint of its set
  array[N * K] int below; // the cutpoint to add to lb, column after column
  array[N * K] int above; // and to ub; the first, a 0, if there is none
  int<lower=1> Q; // ordinal latent normals
  array[Q] int<lower=1, upper=K> ordinal;
  array[Q] int<lower=1, upper=C> first_cutpoint;
  array[Q] int<lower=1, upper=C> last_cutpoint;
  int<lower=1> J1; // levels of home_town
  array[N] int<lower=1, upper=J1> level1;
  int<lower=1> P1; // its terms
  int<lower=1> E1; // its effects in a level
  int<lower=1> D1; // correlated effects in a level
  matrix[N, D1] Z1; // the term of each
  array[D1] int<lower=1, upper=K> outcome1;
  array[D1] int<lower=1> term1;
  array[D1] int<lower=1> pair1; // its place in the correlations
  int<lower=1> J2; // levels of count
  array[N] int<lower=1, upper=J2> level2;
  int<lower=1> P2; // its terms
  int<lower=1> E2; // its effects in a level
  int<lower=1> D2_1; // correlated effects in a level
  matrix[N, D2_1] Z2_1; // the term of each
  array[D2_1] int<lower=1, upper=K> outcome2_1;
  array[D2_1] int<lower=1> term2_1;
  int<lower=1> D2_2; // correlated effects in a level
  matrix[N, D2_2] Z2_2; // the term of each
  array[D2_2] int<lower=1, upper=K> outcome2_2;
  array[D2_2] int<lower=1> term2_2;
  int<lower=1> J3; // levels of home_town_count
  array[N] int<lower=1, upper=J3> level3;
  int<lower=1> P3; // its terms
  int<lower=1> E3; // its effects in a level
  int<lower=1> D3; // correlated effects in a level
  matrix[N, D3] Z3; // the term of each
  array[D3] int<lower=1, upper=K> outcome3;
  array[D3] int<lower=1> term3;
  int<lower=0> Z; // unseen cells outside the last column
  int<lower=1> B; // binary latent normals
  array[B] int<lower=1, upper=K> binary;
  int<lower=1> M; // points for an integral of three or more cells
  // The priors' settings.
  vector[F] coef_loc;
  vector<lower=0>[F] coef_scale;
  real<lower=0> lkj_eta;
  real<lower=0> cutpoint_scale;
  vector<lower=0>[D1] tau_scale1;
  real<lower=0> eta1;
  vector<lower=0>[D2_1] tau_scale2_1;
  vector<lower=0>[D2_2] tau_scale2_2;
  vector<lower=0>[D3] tau_scale3;
  // Guesses at the posterior. They set the speed, not the answer.
  vector[F] coef_guess;
  matrix[F, F] coef_root;
  vector<lower=0>[G] gap_guess;
  vector<lower=0>[D1] tau_guess1;
  vector<lower=0>[D2_1] tau_guess2_1;
  vector<lower=0>[D2_2] tau_guess2_2;
  vector<lower=0>[D3] tau_guess3;
}
transformed data {
  matrix[M, K - 1] points = tmvn_qmc_points(M, K);
}
parameters {
  vector[F] coef_raw;
  cholesky_factor_corr[K] L_Omega;
  vector<lower=0>[G] gap_ratio;
  vector<lower=0>[D1] tau_ratio1;
  matrix[J1, D1] standard1;
  cholesky_factor_corr[D1] L_cor1;
  vector<lower=0>[D2_1] tau_ratio2_1;
  matrix[J2, D2_1] standard2_1;
  vector<lower=0>[D2_2] tau_ratio2_2;
  matrix[J2, D2_2] standard2_2;
  vector<lower=0>[D3] tau_ratio3;
  matrix[J3, D3] standard3;
  vector[Z] z;
}
transformed parameters {
  vector[F] coefs = coef_guess + coef_root * coef_raw;
  vector[K] sigma = rep_vector(1, K); // if binary or ordinal
  vector[G] gaps = gap_guess .* gap_ratio;
  vector[C] cutpoints = gap_sums * gaps;
  vector[D1] tau1 = tau_guess1 .* tau_ratio1; // the effects' sds
  matrix[J1, D1] u1 = standard1 * diag_pre_multiply(tau1, L_cor1)';
  vector[D2_1] tau2_1 = tau_guess2_1 .* tau_ratio2_1; // the effects' sds
  matrix[J2, D2_1] u2_1 = standard2_1 * tau2_1[1];
  vector[D2_2] tau2_2 = tau_guess2_2 .* tau_ratio2_2; // the effects' sds
  matrix[J2, D2_2] u2_2 = standard2_2 * tau2_2[1];
  vector[D3] tau3 = tau_guess3 .* tau_ratio3; // the effects' sds
  matrix[J3, D3] u3 = standard3 * tau3[1];
}
model {
  // The priors.
  coefs ~ normal(coef_loc, coef_scale);
  L_Omega ~ lkj_corr_cholesky(lkj_eta);
  gaps ~ normal(0, cutpoint_scale);
  tau1 ~ normal(0, tau_scale1);
  to_vector(standard1) ~ std_normal();
  L_cor1 ~ lkj_corr_cholesky(eta1);
  tau2_1 ~ normal(0, tau_scale2_1);
  to_vector(standard2_1) ~ std_normal();
  tau2_2 ~ normal(0, tau_scale2_2);
  to_vector(standard2_2) ~ std_normal();
  tau3 ~ normal(0, tau_scale3);
  to_vector(standard3) ~ std_normal();
  // The likelihood, with z standing for the unseen cells.
  matrix[N, K] mu;
  for (k in 1 : K) {
    mu[ : , k] = X[ : , first[k] : last[k]] * coefs[first[k] : last[k]];
  }
  matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
  matrix[N, K] low = lb + to_matrix(cutpoints[below], N, K);
  matrix[N, K] high = ub + to_matrix(cutpoints[above], N, K);
  for (d in 1 : D1) {
    mu[ : , outcome1[d]] += Z1[ : , d] .* u1[level1, d];
  }
  for (d in 1 : D2_1) {
    mu[ : , outcome2_1[d]] += Z2_1[ : , d] .* u2_1[level2, d];
  }
  for (d in 1 : D2_2) {
    mu[ : , outcome2_2[d]] += Z2_2[ : , d] .* u2_2[level2, d];
  }
  for (d in 1 : D3) {
    mu[ : , outcome3[d]] += Z3[ : , d] .* u3[level3, d];
  }
  z ~ std_normal();
  target += tmvn_censored_log_weight(z, mu, L, low, high);
}
generated quantities {
  matrix[P, K] beta = rep_matrix(0, P, K);
  for (k in 1 : K) {
    beta[term[first[k] : last[k]], k] = coefs[first[k] : last[k]];
  }
  matrix[K, K] Omega = multiply_lower_tri_self_transpose(L_Omega);
  matrix[P1, K] sd_home_town = rep_matrix(0, P1, K);
  matrix[E1, E1] cor_home_town = identity_matrix(E1);
  array[J1] matrix[P1, K] effect_home_town;
  effect_home_town = rep_array(sd_home_town, J1);
  for (d in 1 : D1) {
    int t = term1[d];
    sd_home_town[t, outcome1[d]] = tau1[d];
    effect_home_town[ : , t, outcome1[d]] = to_array_1d(col(u1, d));
  }
  cor_home_town[pair1, pair1] = tcrossprod(L_cor1);
  matrix[P2, K] sd_count = rep_matrix(0, P2, K);
  matrix[E2, E2] cor_count = identity_matrix(E2);
  array[J2] matrix[P2, K] effect_count;
  effect_count = rep_array(sd_count, J2);
  for (d in 1 : D2_1) {
    int t = term2_1[d];
    sd_count[t, outcome2_1[d]] = tau2_1[d];
    effect_count[ : , t, outcome2_1[d]] = to_array_1d(col(u2_1, d));
  }
  for (d in 1 : D2_2) {
    int t = term2_2[d];
    sd_count[t, outcome2_2[d]] = tau2_2[d];
    effect_count[ : , t, outcome2_2[d]] = to_array_1d(col(u2_2, d));
  }
  matrix[P3, K] sd_home_town_count = rep_matrix(0, P3, K);
  matrix[E3, E3] cor_home_town_count = identity_matrix(E3);
  array[J3] matrix[P3, K] effect_home_town_count;
  effect_home_town_count = rep_array(sd_home_town_count, J3);
  for (d in 1 : D3) {
    int t = term3[d];
    sd_home_town_count[t, outcome3[d]] = tau3[d];
    effect_home_town_count[ : , t, outcome3[d]] = to_array_1d(col(u3, d));
  }
  vector[N] log_lik;
  matrix[N, K] y_rep;
  {
    matrix[N, K] mu;
    for (k in 1 : K) {
      mu[ : , k] = X[ : , first[k] : last[k]] * coefs[first[k] : last[k]];
    }
    matrix[K, K] L = diag_pre_multiply(sigma, L_Omega);
    matrix[N, K] low = lb + to_matrix(cutpoints[below], N, K);
    matrix[N, K] high = ub + to_matrix(cutpoints[above], N, K);
    for (d in 1 : D1) {
      mu[ : , outcome1[d]] += Z1[ : , d] .* u1[level1, d];
    }
    for (d in 1 : D2_1) {
      mu[ : , outcome2_1[d]] += Z2_1[ : , d] .* u2_1[level2, d];
    }
    for (d in 1 : D2_2) {
      mu[ : , outcome2_2[d]] += Z2_2[ : , d] .* u2_2[level2, d];
    }
    for (d in 1 : D3) {
      mu[ : , outcome3[d]] += Z3[ : , d] .* u3[level3, d];
    }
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
