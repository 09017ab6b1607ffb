"""Which shocks exist, from priors that include zero (Ferroni, Grassi and León-Ledesma)."""
