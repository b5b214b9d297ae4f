# Prints vegan's adjusted R² of three groups of five columns: each alone, each given the others, and
# the residual. The remaining columns of the file are the responses.
data <- read.table(commandArgs(TRUE)[1])
part <- vegan::varpart(scale(data[-(1:15)]), data[1:5], data[6:10], data[11:15])$part
cat(part$fract$Adj.R.square[1:3], part$indfract$Adj.R.square[c(1:3, 8)])
