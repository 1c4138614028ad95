"""Describing migration spatial structure: Tables 2, 3, 5 and 8."""

import multistate as ms

past, now = (ms.datasets.us_regions().sel(year=year) for year in (1975, 1985))

print("Table 2\n", ms.decompose(now, coding="effect").OD.to_pandas().round(4))
predicted = ms.fit_margins([now.sum("destination"), now.sum("origin")], offset=past).fitted
print("Table 3\n", predicted.to_pandas().round())
print("Table 5\n", ms.fit_loglinear(now, "quasi-independence").fitted.to_pandas().round())
print("Table 8\n", ms.compare_with_neutral(now).ratio.to_pandas().round(4))
