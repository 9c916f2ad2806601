"""The score, asymmetry tracking, reliability, and the table of named rules."""
