# Prints the CPU milliseconds of the two-stage trial in enrichment.py, or nothing if rpact is not installed.
if (!requireNamespace("rpact", quietly = TRUE)) quit()
trials <- 2000
design <- rpact::getDesignInverseNormal(kMax = 2, typeOfDesign = "asOF", alpha = 0.025)
effects <- list(subGroups = c("S", "R"), prevalences = c(0.4, 0.6), stDevs = 1, effects = matrix(c(0.5, 0), 1))
run <- function(n) {
  rpact::getSimulationEnrichmentMeans(
    design, effectList = effects, plannedSubjects = c(150, 300), typeOfSelection = "epsilon", epsilonValue = 0.15,
    intersectionTest = "Simes", maxNumberOfIterations = n, seed = 1
  )
}
invisible(run(10))
seconds <- system.time(run(trials))
cat(1000 * (seconds[["user.self"]] + seconds[["sys.self"]]) / trials, "\n")
