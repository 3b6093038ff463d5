"""Other trainers, run by the benchmark in a process of their own. They import nothing of the product."""
