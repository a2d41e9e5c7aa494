"""What a fitted copula is: a `Curve`, the `Fit` that holds it, and a `Vine` of such fits."""
