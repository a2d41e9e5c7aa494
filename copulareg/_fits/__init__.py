"""What a fitted model is: `Observations`, a `Curve`, any `Margins`, and the `Fit` of them all."""
