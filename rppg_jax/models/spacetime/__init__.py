"""What PhysNet, EfficientPhys, PhysFormer and FactorizePhys share."""
