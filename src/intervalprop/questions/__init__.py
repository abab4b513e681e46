"""What is asked: the inputs and their ranges, the requirements, and tables of boxes."""
