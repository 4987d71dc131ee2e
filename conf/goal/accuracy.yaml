# The runs are for an accurate surrogate. With ensemble.design=sequential, they are chosen for it.
name: accuracy
