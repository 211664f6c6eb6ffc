// A random intercept, centred by hand about the intercept: Poisson, negative binomial or logit.
data {
  int<lower=1, upper=3> kind;
  int N;
  int J;
  vector[N] x;
  array[N] int level;
  array[N] int y;
}
parameters {
  real alpha;
  real beta;
  real<lower=0> sd_g;
  vector[J] a;
  array[kind == 2] real<lower=0> kappa;
}
model {
  vector[N] mu = a[level] + beta * x;
  alpha ~ normal(0, 5);
  beta ~ normal(0, 2.5);
  sd_g ~ normal(0, 2.5);
  kappa ~ normal(0, 2.5);
  a ~ normal(alpha, sd_g);
  if (kind == 1) {
    y ~ poisson_log(mu);
  } else if (kind == 2) {
    y ~ neg_binomial_2_log(mu, inv_square(kappa[1]));
  } else {
    y ~ bernoulli_logit(mu);
  }
}
