"""The programs beside the processor, one module or folder each."""
