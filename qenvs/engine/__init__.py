"""The compiled dynamics: state, disciplines, power and cost accounting."""
