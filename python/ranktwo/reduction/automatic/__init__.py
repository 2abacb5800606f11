"""`reduce`: a model to a tolerance, with the method, the training and the order chosen for it."""
