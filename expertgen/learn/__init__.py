"""Networks, the trainer, checkpoints and the student."""
