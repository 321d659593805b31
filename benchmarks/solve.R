# Times deSolve on the compiled model, at the loosest tolerance that meets the error. Run by solve.py.
library(deSolve)
dyn.load(paste0("patches", .Platform$dynlib.ext))
allowed <- as.numeric(commandArgs(TRUE)[1])
start <- scan("start.txt", quiet = TRUE)
sets <- as.matrix(read.table("sets.txt"))
truth <- as.matrix(read.table("truth.txt"))

for (method in c("lsoda", "ode45")) for (tolerance in 10^-seq(3, 10, 0.5)) {
  one <- function(n) {
    out <- ode(start, 0:ncol(truth), "rates", NULL, method, dllname = "patches", initfunc = NULL,
               rpar = c(3, sets[n, ]), rtol = tolerance, atol = tolerance)
    diff(out[, length(start) + 1])
  }
  error <- max(sapply(seq_len(nrow(truth)), function(n) max(abs(one(n) - truth[n, ])) / max(truth[n, ])))
  if (error <= allowed) {
    seconds <- min(replicate(3, system.time(for (n in seq_len(nrow(sets))) one(n))[["elapsed"]]))
    cat("result", method, seconds / nrow(sets), error, "\n")
    break
  }
}
