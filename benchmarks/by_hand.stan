// Three models as a modeller would write them: a normal outcome, a binary one, and one series with AR(1) errors.
data {
  int<lower=1, upper=3> kind;
  int N;
  int P;
  matrix[N, P] X;
  vector[N] y;
  array[N] int is_positive;
}
parameters {
  real alpha;
  vector[P] beta;
  array[kind != 2] real<lower=0> sigma;
  array[kind == 3] real<lower=-1, upper=1> rho;
}
model {
  alpha ~ normal(0, 2.5);
  beta ~ normal(0, 2.5);
  sigma ~ normal(0, 2.5);
  if (kind == 1) {
    y ~ normal_id_glm(X, alpha, beta, sigma[1]);
  } else if (kind == 2) {
    is_positive ~ bernoulli(Phi(alpha + X * beta));
  } else {
    vector[N] errors = y - alpha - X * beta;
    errors[1] ~ normal(0, sigma[1]);
    errors[2:] ~ normal(rho[1] * errors[:(N - 1)], sigma[1] * sqrt(1 - square(rho[1])));
  }
}
