"""Running a built policy: replications, threads, trials and searches."""
