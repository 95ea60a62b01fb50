# Invented numbers, saved by R itself. Run in this folder: Rscript make.R
catch <- data.frame(
  site = factor(c("upper", "upper", "lower", "Rivière")), week = 1:4, marked = c(100, 90, 80, 70),
  recaptured = c(20L, 18L, 16L, 14L), unmarked = c(40, NA, 300, 7),
  day = as.Date("2024-03-04") + 7 * 0:3, checked = as.POSIXct("2024-03-04 23:30", tz = "America/Los_Angeles"),
  clear = c(TRUE, FALSE, NA, TRUE)
)
catch$flow <- scale(c(1, 2, 3, 6))
captures <- rbind(c(1, 0, 1), c(0, 1, 1), c(1, 1, 0))
trap <- function() writeLines("ran", "ran.txt")
save(catch, captures, trap, file = "workspace.RData")
saveRDS(catch, "catch.rds", compress = "xz")
saveRDS(structure(list(week = 1:1e9), class = "data.frame", row.names = c(NA, -1000000000L)), "huge.rds")
