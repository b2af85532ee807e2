# Evaluates one line of input at a time, and answers each with one number. glmnet_peer.py drives it.
suppressMessages({
  library(glmnet)
  library(Matrix)
})
folder <- commandArgs(trailingOnly = TRUE)[1]

array_named <- function(name) {
  file <- file.path(folder, name)
  readBin(file, "double", file.size(file) / 8)
}

# Seconds. The result is kept as `fit`.
timed <- function(call) {
  start <- Sys.time()
  fit <<- suppressWarnings(call)
  as.numeric(Sys.time() - start, units = "secs")
}

# For each class, a column for each weight, with the intercept first if there is one.
save_coefficients <- function() {
  found <- coef(fit)
  values <- unlist(lapply(if (is.list(found)) found else list(found), as.vector))
  writeBin(values, file.path(folder, "coefficients"))
  length(fit$lambda)
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  cat(format(eval(parse(text = line)), digits = 17), "\n")
  flush(stdout())
}
