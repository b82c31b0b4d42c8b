"""What stands in for a wearable and scores it: the simulated node and board, faults and evaluation."""
