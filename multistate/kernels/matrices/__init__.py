"""Functions of stacks of square matrices."""
