"""Solar, load, price and EV series. Knows nothing of the grid."""
