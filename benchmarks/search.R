# Multi-start minpack.lm on deSolve's ode45, the thesis's stack, with the model compiled. Run by search.py.
library(deSolve)
library(minpack.lm)
dyn.load(paste0("patches", .Platform$dynlib.ext))
given <- as.numeric(commandArgs(TRUE))
k <- given[1]; seconds <- given[2]; set.seed(given[3])
read <- function(name) scan(paste0(name, ".txt"), quiet = TRUE)
cases <- read("cases"); edges <- read("edges"); lower <- read("lower"); upper <- read("upper")
began <- Sys.time()
left <- function() seconds - as.numeric(Sys.time() - began, units = "secs")
best <- Inf

curve <- function(x) {
  v <- exp(x); beta <- matrix(0, k, k); beta[row(beta) != col(beta)] <- v[4 + seq_len(k * (k - 1))]
  s <- matrix(tail(v, 4 * k), k)
  out <- try(suppressWarnings(ode(c(s[, 1], s[, 2], rep(0, k), s[, 3], rep(0, k), s[, 4], 0), edges, "rates", NULL, "ode45",
             dllname = "patches", initfunc = NULL, rpar = c(k, v[1:3], x[4], beta), rtol = 1e-6, atol = 1e-9, maxsteps = 100)), TRUE)
  m <- if (is.matrix(out) && nrow(out) == length(edges)) 0.2 * diff(out[, 6 * k + 2]) else NA
  if (!all(is.finite(m))) return(rep(1e7, length(cases)))
  if (sum((m - cases)^2) < best) cat("result", seconds - left(), best <<- sum((m - cases)^2), "\n")
  m
}
logs <- function(x) log(pmax(curve(x), 0) + 10) - log(cases + 10)

while (left() > 0) {
  points <- replicate(100, runif(length(lower), lower, upper))
  x <- points[, which.min(apply(points, 2, function(x) sum(logs(x)^2)))]
  for (residuals in list(logs, function(x) curve(x) - cases)) if (left() > 0)
    x <- suppressWarnings(nls.lm(x, lower, upper, residuals, control = nls.lm.control(maxiter = 30, epsfcn = 1e-8, factor = 1)))$par
}
