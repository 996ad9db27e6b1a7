# Makes the three CSV files of this folder: a small cohort, a sample from it, and the answers of
# the survival package. Run `Rscript make.R` here. Last run with R 4.2.2 and survival 3.5-3.
library(survival)
set.seed(1)
n <- 150
cohort <- data.frame(
  id = sample(n), Z = round(rnorm(n), 2), B = round(rexp(n), 2),
  site = sample(c("north", "south", "west"), n, TRUE), sex = sample(c("F", "M"), n, TRUE),
  age = sample(50:60, n, TRUE), entry = sample(0:6, n, TRUE)
)
onset <- rexp(n, 0.04 * exp(0.6 * cohort$Z + 0.4 * cohort$B))
end <- runif(n, 0, 20)
cohort$time <- cohort$entry + ceiling(pmin(onset, end))
cohort$event <- as.integer(onset <= end)

pool <- function(i, from) {
  matched <- cohort$sex == cohort$sex[i] & abs(cohort$age - cohort$age[i]) <= 4
  setdiff(which(matched & from < cohort$time[i] & cohort$time[i] <= cohort$time), i)
}

events <- which(cohort$event == 1)
cases <- sample(events, round(0.6 * length(events)))
controls <- lapply(cases, function(i) {
  eligible <- pool(i, cohort$entry)
  eligible[sample.int(length(eligible), min(2, length(eligible)))]
})
sets <- do.call(rbind, lapply(seq_along(cases), function(s) {
  members <- c(cases[s], controls[[s]])
  data.frame(set = s, id = cohort$id[members], case = as.integer(members == cases[s]))
}))

weights_of <- function(method, from) {
  missed <- rep(1, n)
  for (s in seq_along(cases)) {
    eligible <- pool(cases[s], from)
    missed[eligible] <- missed[eligible] * (1 - length(controls[[s]]) / length(eligible))
  }
  p <- 1 - missed
  pi <- length(cases) / length(events)
  case <- 1:n %in% cases
  control <- 1:n %in% unlist(controls)
  event <- cohort$event == 1
  switch(method,
    "zhou" = ifelse(event, case / pi, ifelse(control, 1 / p, 0)),
    "samuelsen" = ifelse(case, 1, ifelse(control, 1 / p, 0)),
    "horvitz-thompson" = ifelse(case | control, 1 / ifelse(event, pi + (1 - pi) * p, p), 0),
    "full" = rep(1, n)
  )
}

answers <- NULL
for (delayed in 0:1) {
  from <- cohort$entry * delayed
  for (method in c("zhou", "samuelsen", "horvitz-thompson", "full")) {
    rows <- subset(cbind(cohort, from, w = weights_of(method, from)), w > 0)
    for (ties in c("efron", "breslow")) {
      fit <- coxph(Surv(from, time, event) ~ Z + B, rows, weights = w, ties = ties, id = id,
                   robust = TRUE, model = TRUE, control = coxph.control(eps = 1e-11))
      curve <- survfit(fit, data.frame(Z = 0, B = 0), ctype = 1, se.fit = FALSE)
      dfbeta <- residuals(fit, "dfbeta", weighted = FALSE)
      keep <- function(what, label, value) {
        data.frame(delayed, method, ties, what, label, value = signif(unname(value), 11))
      }
      answers <- rbind(
        answers,
        keep("coefficient", 1:2, coef(fit)),
        keep("hazard", curve$time[curve$n.event > 0], curve$cumhaz[curve$n.event > 0]),
        if (ties == "efron") keep("weight", rows$id, rows$w),
        if (method == "zhou") keep("dfbeta Z", rows$id, dfbeta[, 1]),
        if (method == "zhou") keep("dfbeta B", rows$id, dfbeta[, 2]),
        if (method == "full") keep("robust covariance", 1:4, c(vcov(fit)))
      )
    }
  }
}
for (name in c("cohort", "sets", "answers")) {
  write.csv(get(name), paste0(name, ".csv"), row.names = FALSE, quote = FALSE)
}
