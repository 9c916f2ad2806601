"""All that touches SCIP's C interface."""
