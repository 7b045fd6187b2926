# Times the compiled function of an installed binsegRcpp, with its arguments made beforehand.
arguments <- commandArgs(trailingOnly = TRUE)
in_folder <- function(name) file.path(arguments[1], name)
read_all <- function(name, kind) readBin(in_folder(name), kind, file.size(in_folder(name)))
loss <- arguments[2]
ceiling <- as.integer(arguments[3])
min_length <- as.integer(arguments[4])
budget <- as.numeric(arguments[5])

lengths <- read_all("lengths", "integer")
owners <- rep(seq_along(lengths), lengths)
values <- split(read_all("values", "double"), owners)
weights <- split(read_all("weights", "double"), owners)
masks <- lapply(lengths, logical)
positions <- lapply(lengths, function(n) as.numeric(seq_len(n)))
segments <- if (ceiling > 0) rep(ceiling, length(lengths)) else lengths %/% min_length
segment <- binsegRcpp:::binseg_interface
container <- "priority_queue"  # the default of its wrapper
invisible(segment(c(1, 2, 8, 9), rep(1, 4), 1L, min_length, loss, container, logical(4), 1:4))

ends <- vector("list", length(lengths))
start <- proc.time()[[3]]
for (i in seq_along(lengths)) {
  ends[[i]] <- segment(
    values[[i]], weights[[i]], segments[i], min_length, loss, container, masks[[i]], positions[[i]]
  )$end
  if (i %% 50 == 0 && proc.time()[[3]] - start > budget) break
}
seconds <- proc.time()[[3]] - start
rows <- vapply(ends[seq_len(i)], function(end) paste(end[end >= 0] + 1L, collapse = " "), "")
writeLines(c(format(seconds), rows), in_folder("results"))
