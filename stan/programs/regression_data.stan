  int<lower=1> N;  // rows of X
  int<lower=1> K;  // outcomes
  int<lower=1> P;  // covariates
  int<lower=0, upper=1> shared;  // whether the outcomes share their coefficients
  array[shared ? K : 1] matrix[N, P] X;
  int<lower=1> M;  // points for each integral
  matrix[P, shared ? 1 : K] beta_loc;
  matrix<lower=0>[P, shared ? 1 : K] beta_scale;
  vector<lower=0>[K] sigma_scale;
  real<lower=0> lkj_eta;
  // beta = beta_guess + beta_root * theta, column by column. These set the speed, not the posterior.
  matrix[P, shared ? 1 : K] beta_guess;
  array[shared ? 1 : K] matrix[P, P] beta_root;
  vector<lower=0>[K] sigma_guess;
