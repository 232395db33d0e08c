"""The M^X/G/1-FCFS queue with setup, under any cost of a job's wait."""
