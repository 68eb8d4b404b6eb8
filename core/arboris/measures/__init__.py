"""What is measured on a tree's points and its wood model."""
