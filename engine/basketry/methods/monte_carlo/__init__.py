"""Monte Carlo on scrambled Sobol paths, with regression and a dual bound for early exercise."""
