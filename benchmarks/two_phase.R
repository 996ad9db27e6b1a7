# Driven by two_phase.py. Prints the seconds that a second run takes, and the estimates.
suppressPackageStartupMessages(library(survey))
cohort <- read.csv(commandArgs(trailingOnly = TRUE)[1])
cohort$p <- 1 / pmax(cohort$w, 1)
analyse <- function() {
  design <- twophase(id = list(~id, ~id), strata = list(NULL, ~event), probs = list(NULL, ~p),
                     subset = ~ I(w > 0), data = cohort)
  svycoxph(Surv(time, event) ~ Z + B, design)
}
invisible(analyse())
seconds <- system.time(fit <- analyse())[["elapsed"]]
cat(seconds, format(coef(fit), digits = 15), "\n")
