"""The quadratic model, its updates, and the search along its step."""
