"""What a fit says of rows: predictions, likelihoods and imputations."""
