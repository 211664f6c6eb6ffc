# Writes spData's nc.sids for `table_from_r`, whose second argument is the folder.
data(nc.sids, package = "spData")
write.csv(nc.sids, file.path(commandArgs(TRUE)[2], "out.csv"), row.names = FALSE)
