# Makes frame.rds and frames.RData. Run here with: Rscript frames.R
cohort <- data.frame(
  id = c("007", "008", "009"), start = as.Date(c("2001-01-01", "2001-03-01", "2002-01-01")),
  end = as.POSIXct(c("2001-01-11 12:00", "2001-04-01 00:00", "2003-01-01 00:00"), tz = "UTC"),
  weeks = as.difftime(c(1.5, 2, NA), units = "weeks"), event = c(TRUE, FALSE, FALSE),
  smoking = ordered(c("never", "current", NA), c("never", "former", "current")),
  children = c(2L, NA, 0L), town = c("Z\u00fcrich", NA, "Bern"), B = c(1.5, NA, -2)
)
cohort$left <- structure(c(NA, 11400L, 2932896L), class = "Date")
sets <- data.frame(set = 1L, id = c("007", "009"), case = c(1, 0))
horizon <- 5
class(cohort) <- c("tbl_df", "tbl", "data.frame")
saveRDS(cohort, "frame.rds")
save(sets, horizon, cohort, file = "frames.RData")
