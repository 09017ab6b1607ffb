"""Which shocks the data can recover, and what to do about the others (Pagan and Robinson 2022)."""
