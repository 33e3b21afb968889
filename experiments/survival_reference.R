# The numbers from R's survival package that tests/test_information.py and tests/test_diagnostics.py hold.
#
#   Rscript experiments/survival_reference.R [folder of the published data sets]

library(survival)

folder <- c(commandArgs(trailingOnly = TRUE), "../shared/data")[1]
show <- function(values) paste(sprintf("%.9g", values), collapse = ", ")
tight <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
cat("survival", format(packageVersion("survival")), "\n")

cat("Standard errors of log_k, m and sigma\n")
for (name in c("laminate_panel", "concrete_holmen", "inconel718_shen", "superalloy_nelson",
               "biaxial_brown_miller", "springs_cox_oakes", "insulating_fluid_nelson")) {
  table <- read.csv(file.path(folder, paste0(name, ".csv")))
  failed <- if (is.null(table$runout)) rep(1, nrow(table)) else 1 - table$runout
  for (family in c("weibull", "lognormal", "loglogistic")) {
    fit <- survreg(Surv(table[[2]], failed) ~ log(table[[1]]), dist = family, control = tight)
    errors <- sqrt(diag(vcov(fit))) * c(1, 1, fit$scale)  # survreg works in log sigma.
    cat(sprintf('    ("%s", "%s"): (%s),\n', name, family, show(errors)))
  }
}

# A made-up sample with ties, counts and late entries.
y <- c(3, 5, 5, 7, 8, 8, 11, 14, 15)
runout <- c(0, 0, 1, 0, 0, 0, 1, 0, 1)
count <- c(1, 2, 1, 1, 3, 1, 2, 1, 2)
entry <- c(0, 0, 2, 3, 5, 0, 7, 4, 0)
rows <- rep(seq_along(y), count)
curve <- summary(survfit(Surv(entry[rows], y[rows], 1 - runout[rows]) ~ 1, conf.type = "logit"))
for (part in c("time", "surv", "std.err", "lower", "upper")) cat("Kaplan-Meier", part, show(curve[[part]]), "\n")

fit <- survreg(Surv(y, 1 - runout) ~ 1, dist = "weibull", control = tight)
cat("Weibull deviance residuals", show(residuals(fit, "deviance")), "\n")
