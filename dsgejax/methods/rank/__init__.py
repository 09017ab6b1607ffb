"""How many independent sources lie behind the shocks: covariances of reduced rank."""
