"""The compiled code. Every number in it is a vector with one lane for each batch member."""
