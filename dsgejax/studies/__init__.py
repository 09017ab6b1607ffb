"""Many estimations at once, on one machine or a cluster."""
