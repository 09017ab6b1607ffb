"""Which shocks exist: priors that include zero, and covariances of reduced rank."""
