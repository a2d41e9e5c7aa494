"""`screen_pairs`: the question of `analyze`, for every pair of many columns."""
