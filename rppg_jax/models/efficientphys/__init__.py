"""EfficientPhys (Liu, Hill, Jiang, Patel and McDuff 2023): one temporal shift branch that gates itself."""
