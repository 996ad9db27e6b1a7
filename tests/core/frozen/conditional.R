# Makes conditional.csv, the answers of clogit on the cohort and sets that make.R made. Run
# `Rscript conditional.R` here. Last run with R 4.2.2 and survival 3.5-3.
library(survival)
library(splines)
cohort <- read.csv("cohort.csv")
single <- merge(read.csv("sets.csv"), cohort)
tables <- list(
  single = single,
  tied = transform(single, set = set %/% 3),
  large = transform(cohort, set = sex, case = event),
  missing = transform(single, B = ifelse(id %% 4 == 0, NA, B))
)
answers <- NULL
for (sets in names(tables)) {
  for (terms in c("Z + log(B + 1) + site", "ns(Z, df=3) + sqrt(B) + I(B^2)", "Z * sex + B")) {
    formula <- as.formula(paste("case ~", terms, "+ strata(set)"))
    # R evaluates a spline before it drops incomplete rows, so drop them first.
    fit <- clogit(formula, na.omit(tables[[sets]]), method = "exact", eps = 1e-11, iter.max = 50)
    known <- !is.na(coef(fit))
    b <- coef(fit)[known]
    v <- vcov(fit)[known, known]
    answers <- rbind(answers, data.frame(
      sets, terms, term = names(b), estimate = signif(b, 11), se = signif(sqrt(diag(v)), 11),
      p = signif(summary(fit)$coefficients[known, 5], 11), wald = signif(c(b %*% solve(v, b)), 11)
    ))
  }
}
write.csv(answers, "conditional.csv", row.names = FALSE)
