# Driven by peers.py. Prints the Cox and logistic estimates; then, for each line of input that
# names a fitter, the seconds per fit. All but the bare call is done before the clock starts.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
rows <- read.csv(arguments[1])
horizon <- as.numeric(arguments[2])
fits <- as.integer(arguments[3])

x <- as.matrix(rows[, -(1:4)])
y <- Surv(rows$time, rows$event)
control <- coxph.control()
known <- rows$omega > 0
with_intercept <- cbind(1, x[known, ])
failed <- as.numeric(rows$time[known] <= horizon)
family <- quasibinomial()

weights <- list(coxph.fit = rows$w, glm.fit = (rows$w * rows$omega)[known])
fitters <- list(
  coxph.fit = function(w, start) {
    coxph.fit(x, y, NULL, NULL, start, control, w, "efron", NULL, resid = FALSE)$coefficients
  },
  glm.fit = function(w, start) {
    glm.fit(with_intercept, failed, w, start, family = family)$coefficients
  }
)
estimates <- Map(function(fit, w) fit(w, NULL), fitters, weights)
for (estimate in estimates) cat(format(estimate, digits = 15), "\n")
flush(stdout())

set.seed(1)
input <- file("stdin", "r")
while (length(name <- readLines(input, 1))) {
  draws <- replicate(fits, weights[[name]] * rexp(length(weights[[name]])), simplify = FALSE)
  fit <- fitters[[name]]
  start <- estimates[[name]]
  invisible(gc())
  began <- Sys.time()
  for (w in draws) fit(w, start)
  cat(as.numeric(Sys.time() - began, units = "secs") / fits, "\n")
  flush(stdout())
}
