# Wrote the two files here, with R 4.2.
x <- data.frame(
  origin = structure(c(1, 2, 9), labels = c(Arden = 1, Brill = 2), na_values = 9, label = "Lived in"),
  when = as.Date("1990-04-01") + 0:2, sex = factor(c("M", NA, "F"), c("M", "F")),
  id = 1:3, n = c(1.5, NA, 3)
)
saveRDS(x, "labelled.rds")
moves <- data.frame(origin = c("A", "B"), destination = c("B", "A"), n = c(120, 860))
t <- xtabs(n ~ origin + destination, moves)
m <- matrix(c(0, 860, 120, 0), 2, dimnames = list(c("A", "B"), c("A", "B")))
save(t, m, file = "arrays.rda", compress = "xz")
