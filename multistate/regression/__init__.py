"""The one path of every regression.

`design_matrix.build_design` turns a formula into columns, and `bases.orthogonalised` makes them
well scaled. `newton.maximise` fits in that basis. `covariances` gives the errors of each kind, and
`estimates.Estimate` maps all back to the terms, and draws from it.
"""
