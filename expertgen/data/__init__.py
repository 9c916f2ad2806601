"""The dataset format, its writer and reader, generation, and exports."""
