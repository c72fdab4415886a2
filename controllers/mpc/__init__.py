"""`socp-mpc`: SOCP-m over a receding horizon, planned slowly and tracked every interval."""
