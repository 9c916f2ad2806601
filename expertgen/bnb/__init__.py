"""One resumable branch and bound, for the engines `textbook` and `kernel`, for `quick` and for rollouts."""
