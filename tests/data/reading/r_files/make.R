# Writes the files beside it, whose values are made up: Rscript make.R
trips <- data.frame(
  id = c("1.1", "1.10", "007"),
  mode = factor(c("\u96fb\u8eca", NA, "car"), levels = c("\u96fb\u8eca", "car", "walk")),
  size = factor(c("small", "large", "small"), levels = c("small", "large"), ordered = TRUE),
  cost = c(1.5, NA, -99.9),
  number = 1:3,
  owner = c(TRUE, NA, FALSE),
  time = as.difftime(c(25.5, 1, 0.5), units = "hours"),
  day = as.Date(c("2024-01-02", NA, "2024-03-04")),
  code = as.character(c(7L, NA, 9L))
)
saveRDS(trips, "trips.rds")
saveRDS(trips, "ascii.rds", ascii = TRUE, compress = FALSE)
save(trips, file = "version_2.RData", version = 2, compress = "bzip2")

people <- data.frame(age = c(30, 99), row.names = c("ann", "bob"))
people$sex <- structure(c(2, 1), labels = c(male = 1, female = 2), class = c("haven_labelled", "vctrs_vctr", "double"))
people$visits <- list(1:2, 3)
people$cost <- cbind(bus = c(1, 2), car = c(3, 4))
model <- lm(number ~ cost, trips)
helper <- function() writeLines("", "ran")
delayedAssign("promise", helper())
save(trips, people, model, helper, promise, file = "workspace.RData", compress = "xz", eval.promises = FALSE)
saveRDS(model, "model.rds")

notes <- data.frame(mode = c("car", NA, "on foot"), note = c('say "no"', "a, b", ""), cost = c(1.5, NA, 4))
write.table(notes, "default.txt")
write.table(notes, "tabs.txt", sep = "\t")
write.table(notes, "semicolons.txt", sep = ";", dec = ",")
write.table(notes[c(3, 1), ], "some_rows.txt")
write.table(notes[-2], "unquoted.txt", sep = "\t", quote = FALSE)

sas <- tempfile()
haven::write_sas(data.frame(id = c("007", "008"), cost = c(1.5, NA), until = hms::hms(hours = c(1, 25.5))), sas)
writeBin(readBin(sas, "raw", file.size(sas)), packed <- gzfile("trips.sas7bdat.gz", "wb"))
close(packed)
