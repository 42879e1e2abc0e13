# Rscript probit.R data FILE                   writes MNP's detergent purchases
# Rscript probit.R MNP|bayesm FILE OUT SWEEPS  writes draws on the identified scale, and prints CPU seconds
# FILE holds y, from 1 to 6, and price_1 to price_6. The first alternative is the reference.
arguments <- commandArgs(trailingOnly = TRUE)
task <- arguments[1]

if (task == "data") {
  data(detergent, package = "MNP")
  prices <- detergent[paste0(levels(detergent$choice), "Price")]
  names(prices) <- paste0("price_", 1:6)
  write.csv(cbind(y = as.integer(detergent$choice), prices), arguments[2], row.names = FALSE)
  quit()
}

cases <- read.csv(arguments[2])
sweeps <- as.integer(arguments[4])
suppressPackageStartupMessages(library(task, character.only = TRUE))
set.seed(1)

fit_mnp <- function() {
  cases$y <<- factor(letters[cases$y])
  mnp(y ~ 1, data = cases, base = "a", trace = FALSE, n.draws = sweeps, cXnames = "price",
      choiceX = list(a = price_1, b = price_2, c = price_3, d = price_4, e = price_5, f = price_6))$param
}

fit_bayesm <- function() {
  # bayesm takes the last alternative as the reference, and leaves the scale free.
  prices <- as.matrix(cases[paste0("price_", c(2:6, 1))])
  X <- createX(p = 6, na = 1, nd = NULL, Xa = prices, Xd = NULL, DIFF = TRUE, base = 6)
  data <- list(p = 6, y = ifelse(cases$y == 1, 6, cases$y - 1), X = X)
  capture.output(fit <- rmnpGibbs(Data = data, Mcmc = list(R = sweeps, nprint = 0)))
  variance <- fit$sigmadraw[, 1]
  cbind(fit$betadraw / sqrt(variance), fit$sigmadraw[, lower.tri(diag(5), diag = TRUE)] / variance)
}

seconds <- system.time(draws <- if (task == "MNP") fit_mnp() else fit_bayesm())
write.csv(unclass(draws), arguments[3], row.names = FALSE)
cat(seconds[["user.self"]] + seconds[["sys.self"]])
