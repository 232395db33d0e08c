"""Value functions as kernels, and the admission costs that follow from them."""
