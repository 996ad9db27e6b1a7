# Makes ccwc_cohort.csv, ccwc_sets.csv and ccwc_pools.csv. Run here with: Rscript ccwc.R
# Ages are whole years, so cases tie and some controls enter at their case's age. The small
# third centre leaves some cases without any eligible control.
set.seed(1)
n <- 400
z <- round(rnorm(n), 3)
entry <- sample(40:60, n, replace = TRUE)
onset <- entry + ceiling(rexp(n, 0.02 * exp(0.6 * z)))
end <- entry + sample(3:15, n, replace = TRUE)
cohort <- data.frame(
  id = sprintf("%05d", sample(9999, n)), entry = entry, time = pmin(onset, end),
  event = as.integer(onset <= end), centre = sample(c("north", "south"), n, replace = TRUE), z = z
)
cohort$centre[which(cohort$event == 1)[1:3]] <- "island"
sets <- Epi::ccwc(entry, time, event, controls = 2, match = list(centre), include = list(z),
                  data = cohort, silent = TRUE)
# Asking for more controls than there are people makes ccwc reveal each whole pool.
whole <- Epi::ccwc(entry, time, event, controls = n, match = list(centre), data = cohort,
                   silent = TRUE)
pools <- aggregate(list(pool = whole$Fail == 0), list(set = whole$Set), sum)
write.csv(cohort[names(cohort) != "z"], "ccwc_cohort.csv", row.names = FALSE)
write.csv(sets, "ccwc_sets.csv")
write.csv(pools, "ccwc_pools.csv", row.names = FALSE)
