"""ARMA processes of unknown order, by reversible-jump MCMC (Meyer-Gohde and Neuhoff 2015)."""
