"""What every layer shares: the input error, array checks and the kernel compiler."""
