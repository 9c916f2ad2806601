"""The dataset format, its writer and reader, and exports."""
