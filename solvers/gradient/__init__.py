"""Local solvers, which follow derivatives and prove no bound."""
