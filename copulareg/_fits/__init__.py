"""A fitted copula with its margins: the `Fit` of a pair, and a `Vine` of such fits."""
