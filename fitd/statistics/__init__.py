"""What a solution means: errors, bands, intervals, goodness of fit and warnings."""
