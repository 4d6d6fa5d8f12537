"""Find a model's nonlinear terms and enclose them between piecewise-linear functions."""
