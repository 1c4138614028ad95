"""Describing and projecting components: Italy's Table 1, and the paper's recipe on US flows."""

import multistate as ms

print("Table 1\n", ms.decompose(ms.datasets.italy_1970()).OD.to_pandas().round(3))

us = ms.datasets.us_regions()
migrants = us.where(us.origin != us.destination, 0)
projected = ms.project_flows(migrants, 1995, components=["O", "D"], trend="linear", match=["O"])
change = ms.explain_change(projected, migrants.sel(year=1985))
print("Change in net migration, 1985-90 to 1995-2000\n", change.net_change.to_pandas().round())
