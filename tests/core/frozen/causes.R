# Makes causes.csv: the answers of R for strata, competing events, other periods and estimated
# weights, on the cohort of this folder. Run `Rscript causes.R` here, after make.R.
library(survival)
cohort <- read.csv("cohort.csv")
sets <- read.csv("sets.csv")
frozen <- subset(read.csv("answers.csv"), delayed == 1 & method == "zhou" & what == "weight")
cohort$w <- frozen$value[match(cohort$id, frozen$label)]
cohort$died <- as.integer(cohort$event == 0 & cohort$id %% 3 != 0)
cohort$years <- cohort$time - cohort$entry
cohort$state <- factor(cohort$event + 2 * cohort$died, 0:2)
rows <- subset(cohort, !is.na(w))
new <- data.frame(Z = c(-1, 0.5), B = c(0.2, 1), sex = c("F", "M"))

cox <- function(formula, data = rows, ties = "breslow") {
  coxph(formula, data, weights = w, ties = ties, model = TRUE, control = coxph.control(eps = 1e-11))
}
hazard <- function(fit, k, times) {
  curve <- survfit(fit, new[k, ], ctype = 1, se.fit = FALSE)
  stepfun(curve$time, c(0, curve$cumhaz))(times)
}
incidence <- function(first, second, k, times) {
  steps <- sapply(list(first, second), function(fit) diff(hazard(fit, k, times)))
  sum(head(cumprod(c(1, 1 - rowSums(steps))), -1) * steps[, 1])
}
aalen_johansen <- function(formula) summary(survfit(formula, rows, weights = w, id = id), c(4, 9))

stratified <- cox(Surv(entry, time, event) ~ Z + B + strata(sex))
on_age <- cox(Surv(entry, time, event) ~ Z + B)
others <- subset(cohort, event == 0)
others$drawn <- others$id %in% sets$id[sets$case == 0]
others$w <- 1 / fitted(glm(drawn ~ time + entry + sex, binomial, others, epsilon = 1e-14))
estimated <- rbind(subset(rows, event == 1), subset(others, drawn, -drawn))

answers <- list(
  "strata, efron" = coef(cox(Surv(entry, time, event) ~ Z + B + strata(sex), ties = "efron")),
  "strata, risk" = sapply(1:2, function(k) 1 - exp(-diff(hazard(stratified, k, c(5, 12))))),
  "period" = sapply(1:2, function(k) 1 - exp(-diff(hazard(on_age, k, c(5, 12))))),
  "competing, period" = sapply(1:2, function(k) {
    incidence(on_age, cox(Surv(entry, time, died) ~ Z + B), k, 5:12)
  }),
  "competing, own terms" = sapply(1:2, function(k) {
    incidence(cox(Surv(years, event) ~ Z + B), cox(Surv(years, died) ~ B), k, 0:9)
  }),
  "aalen-johansen" = aalen_johansen(Surv(years, state) ~ sex)$pstate[, 2],
  "kaplan-meier" = 1 - aalen_johansen(Surv(years, event) ~ 1)$surv,
  "other endpoint" = coef(cox(Surv(years, died) ~ Z + B, ties = "efron")),
  "subgroup" = coef(cox(Surv(entry, time, event) ~ Z + B, subset(rows, age > 53), "efron")),
  "estimated weights" = coef(cox(Surv(entry, time, event) ~ Z + B, estimated, "efron"))
)
table <- data.frame(analysis = rep(names(answers), lengths(answers)), value = unlist(answers))
write.csv(transform(table, value = signif(value, 11)), "causes.csv", row.names = FALSE)
