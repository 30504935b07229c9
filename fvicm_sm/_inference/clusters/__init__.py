"""Which exposures matter: a tree of clusters, tested from the top down."""
