"""The linear and mixed-integer programmes of sizing."""
