"""The statistics of blocks, and their null laws."""
