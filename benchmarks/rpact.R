# `Rscript rpact.R TRIAL` prints the CPU milliseconds and the power of rpact's simulation of a trial in speed.py.

two_arms <- function(trials) {
  design <- rpact::getDesignGroupSequential(kMax = 5, typeOfDesign = "asOF", alpha = 0.025, sided = 1)
  rpact::getSimulationMeans(
    design, groups = 2, alternative = 0.25, stDev = 1, plannedSubjects = seq(80, 400, 80),
    maxNumberOfIterations = trials, seed = 1
  )$overallReject
}

enrichment <- function(trials) {
  design <- rpact::getDesignInverseNormal(kMax = 2, typeOfDesign = "asOF", alpha = 0.025)
  effects <- list(subGroups = c("S", "R"), prevalences = c(0.4, 0.6), stDevs = 1, effects = matrix(c(0.5, 0), 1))
  rpact::getSimulationEnrichmentMeans(
    design, effectList = effects, plannedSubjects = c(150, 300), typeOfSelection = "epsilon", epsilonValue = 0.15,
    intersectionTest = "Simes", maxNumberOfIterations = trials, seed = 1
  )$rejectAtLeastOne
}

name <- commandArgs(trailingOnly = TRUE)[1]
simulate <- match.fun(name)
trials <- c(two_arms = 20000, enrichment = 2000)[[name]]
invisible(simulate(10))
seconds <- system.time(power <- simulate(trials))
cat(1000 * (seconds[["user.self"]] + seconds[["sys.self"]]) / trials, power, "\n")
