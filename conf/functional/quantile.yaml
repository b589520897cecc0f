# Quantile regression at functional.q.
name: quantile
