// The affine and the quadratic model under the normal and the Hotelling T^2 likelihood.
// One program serves all four, so that it is compiled once. target.py prepares the data.
data {
  // chi^2 = |white_data - whitener * terms|^2. The terms are (a, b) for the affine model,
  // and the spectrum for the quadratic one.
  int<lower=0, upper=1> is_quadratic;
  int<lower=1> n_rows;
  int<lower=1> n_terms;
  matrix[n_rows, n_terms] whitener;
  vector[n_rows] white_data;
  real<lower=0> nu;  // n_s - 1 for the T^2 likelihood, 0 for the normal one

  // ln m = 2 ln A + log_base + curvature (log_ell - peak_per_tilt t)^2
  vector[n_terms] log_ell;
  vector[n_terms] log_base;
  real curvature;
  real peak_per_tilt;

  // The model's two parameters are fixed_values + placement * theta.
  int<lower=1, upper=2> n_free;
  vector[2] fixed_values;
  matrix[2, n_free] placement;

  vector[n_free] box_start;
  vector[n_free] box_width;
  // A normal prior's residuals are linear in theta. They are zero for a uniform one.
  vector[n_free] prior_centre;
  vector[n_free] centre_pulls;
  matrix[n_free, n_free] pull_slopes;

  // The sampler moves in z, where the posterior is close to a unit normal. Any invertible
  // choice gives the same posterior; a good one needs few leapfrog steps.
  vector[n_free] logit_centre;
  matrix[n_free, n_free] logit_scale;
}
parameters {
  vector[n_free] z;
}
model {
  vector[n_free] u = logit_centre + logit_scale * z;
  vector[n_free] theta = box_start + box_width .* inv_logit(u);
  vector[2] both = fixed_values + placement * theta;
  real chi2;
  if (is_quadratic) {
    vector[n_terms] shape = exp(log_base + curvature * square(log_ell - peak_per_tilt * both[1]));
    chi2 = dot_self(white_data - square(both[2]) * (whitener * shape));
  } else {
    chi2 = dot_self(white_data - whitener * both);
  }
  target += nu > 0 ? -0.5 * (nu + 1) * log1p(chi2 / nu) : -0.5 * chi2;
  target += -0.5 * dot_self(centre_pulls + pull_slopes * (theta - prior_centre));
  target += sum(log_inv_logit(u) + log1m_inv_logit(u));  // ln |d theta / d z|, up to a constant
}
