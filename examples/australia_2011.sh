# Australia's states from 2011, compared with 2016. Run it in the folder of the Bureau's tidy files.
multistate project --population population.csv --start 2011 --steps 1 \
    --transitions transitions_2011_2016.csv --age-at end --youngest extrapolate \
    --deaths deaths_2011.csv --births births_2011.csv --counts-year 2011 \
    --immigration overseas_2011.csv --emigrants overseas_2011.csv \
    --observed population.csv "$@"
