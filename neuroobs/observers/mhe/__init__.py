"""Moving-horizon estimation: the estimator for any `Model`, its two solvers, and the observer `mhe`."""
