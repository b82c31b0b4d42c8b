"""The sparse-recovery workbench: transforms, sensing matrices, solvers and their comparison."""
