"""Many runs of one case, under studies, fits and ensembles."""
