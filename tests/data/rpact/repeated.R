# Writes repeated-trial.csv, a generated trial, and repeated.csv, what rpact makes of it. Run it in this folder.
library(rpact)
library(survival)

set.seed(23)
treated <- rep(0:1, 120)
trial <- data.frame(
  arm = ifelse(treated == 1, "treatment", "control"),
  enrolled = rep(0:119, each = 2) / 5,
  value = round(rnorm(240, 0.3 * treated, 1 + 0.5 * treated), 3),
  response = rbinom(240, 1, 0.35 + 0.12 * treated),
  time = round(rexp(240, log(2) / 12 * 0.7^treated), 4)
)
write.csv(trial, "repeated-trial.csv", row.names = FALSE, quote = FALSE)

so_far <- function(column, arm, summary) sapply(c(80, 160, 240), function(n) summary(trial[1:n, column][treated[1:n] == arm]))
n <- c(40, 80, 120)
means <- getDataset(
  cumulativeSampleSizes1 = n, cumulativeSampleSizes2 = n,
  cumulativeMeans1 = so_far("value", 1, mean), cumulativeMeans2 = so_far("value", 0, mean),
  cumulativeStDevs1 = so_far("value", 1, sd), cumulativeStDevs2 = so_far("value", 0, sd)
)
rates <- getDataset(
  cumulativeSampleSizes1 = n, cumulativeSampleSizes2 = n,
  cumulativeEvents1 = so_far("response", 1, sum), cumulativeEvents2 = so_far("response", 0, sum)
)
events <- c(50, 100, 150)
log_ranks <- sapply(sort(trial$enrolled + trial$time)[events], function(date) {
  cut <- trial[trial$enrolled <= date, ]
  test <- survdiff(Surv(pmin(time, date - enrolled), enrolled + time <= date) ~ arm, cut)
  (test$obs - test$exp)[2] / sqrt(test$var[2, 2])
})
times <- getDataset(cumulativeEvents = events, cumulativeLogRanks = log_ranks, cumulativeAllocationRatios = c(1, 1, 1))

analyses <- list(
  pooled = list(means),
  welch = list(means, equalVariances = FALSE),
  lower = list(means, directionUpper = FALSE, thetaH0 = 0.75),
  rates = list(rates),
  margin = list(rates, thetaH0 = 0.02),
  times = list(times, directionUpper = FALSE)
)
rows <- NULL
for (spending in c("asOF", "asP")) for (binding in c(FALSE, TRUE)) for (name in names(analyses)) {
  design <- getDesignGroupSequential(
    kMax = 3, alpha = 0.025, typeOfDesign = spending, futilityBounds = c(0.3, 0.3), bindingFutility = binding
  )
  analysis <- c(list(design = design), analyses[[name]])
  stages <- do.call(getStageResults, analysis)
  ends <- do.call(getRepeatedConfidenceIntervals, analysis[names(analysis) != "thetaH0"])
  power <- sapply(1:3, function(stage) {
    if (name != "pooled" || stage == 3) return(NA)
    found <- getConditionalPower(getStageResults(design, means, stage = stage), nPlanned = rep(80, 3 - stage), thetaH1 = 0.4)
    found$conditionalPower[3]
  })
  rows <- rbind(rows, data.frame(
    analysis = name, spending, binding, look = 1:3, z = qnorm(1 - stages$overallPValues), boundary = design$criticalValues,
    alpha_spent = design$alphaSpent, p = getRepeatedPValues(stages), lower = ends[1, ], upper = ends[2, ], power
  ))
}
write.csv(format(rows, digits = 7, trim = TRUE), "repeated.csv", row.names = FALSE, quote = FALSE)
