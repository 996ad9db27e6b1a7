# Makes workspace.RData and ascii.RData. Run here with: Rscript workspace.R
d <- data.frame(id = 1:4, time = c(5, 3, 8, 2), event = c(1, 0, 0, 1), back = 4:1)
d$z <- scale(d$time)
d$y <- survival::Surv(d$time, d$event)
d$named <- c(a = 1.5, b = 2, c = NA, d = 4)
d$region <- haven::labelled(c(2, 1, 3, 1), c(North = 1, South = 2, West = 3), label = "Region")
d$sex <- haven::labelled(c("f", "m", "f", "f"), c(Female = "f", Male = "m"))
d$bmi <- haven::labelled_spss(
  c(21.5, 99, -8, 30), c(Refused = 99), na_values = 99, na_range = c(-9, -1)
)
d$seen <- as.POSIXlt(c("2001-02-03 04:05:06", NA, "1950-12-31 00:00:00", "2020-02-29 23:00:00"), tz = "UTC")
d$died <- as.POSIXct(c("2015-03-03", NA, NA, "2015-07-03"), tz = "Europe/Berlin")
twice <- compiler::cmpfun(function(x) 2 * x)
fit <- lm(time ~ back, d)
lazy <- (function(unused) function() 1)(stop())  # holds a promise, as a glm's family does
bytes <- as.raw(1:3)
save(twice, fit, lazy, bytes, d, file = "workspace.RData", compress = "xz")
save(bytes, d, file = "ascii.RData", ascii = TRUE, compress = "xz")
