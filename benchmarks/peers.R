# Evaluates one line of input at a time, and answers each with one number. r_session.py drives it.
folder <- commandArgs(trailingOnly = TRUE)[1]

array_named <- function(name) {
  file <- file.path(folder, name)
  readBin(file, "double", file.size(file) / 8)
}

save_values <- function(values) {
  writeBin(as.double(values), file.path(folder, "values"))
  0
}

# Seconds. The result is kept as `fit`.
timed <- function(call) {
  start <- Sys.time()
  fit <<- suppressWarnings(call)
  as.numeric(Sys.time() - start, units = "secs")
}

# Of a glmnet fit: for each class, a column for each weight, with the intercept first if there is one.
glmnet_coefficients <- function() {
  found <- coef(fit)
  unlist(lapply(if (is.list(found)) found else list(found), as.vector))
}

input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  cat(format(eval(parse(text = line)), digits = 17), "\n")
  flush(stdout())
}
