# Driven by markers.py. Prints the estimates for the first marker; then, for each line of input
# that names a fitter, the seconds per marker of a fit with its summary.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
members <- read.csv(arguments[1])
markers <- paste0("m", seq_len(as.integer(arguments[2])) - 1)
people <- members[!duplicated(members$id) & members$w > 0, ]

fitters <- list(
  coxph = function(marker) {
    formula <- as.formula(paste("Surv(time, event) ~", marker, "+ Z + B"))
    summary(coxph(formula, people, weights = w, robust = TRUE))
  },
  clogit = function(marker) {
    formula <- as.formula(paste("case ~", marker, "+ Z + B + strata(set)"))
    summary(clogit(formula, members))
  }
)
for (fit in fitters) cat(format(fit(markers[1])$coefficients[, "coef"], digits = 15), "\n")
flush(stdout())

input <- file("stdin", "r")
while (length(name <- readLines(input, 1))) {
  invisible(gc())
  began <- Sys.time()
  for (marker in markers) fitters[[name]](marker)
  cat(as.numeric(Sys.time() - began, units = "secs") / length(markers), "\n")
  flush(stdout())
}
