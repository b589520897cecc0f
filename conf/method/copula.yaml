# The copula predictive of Fong, Holmes and Walker (2023).
name: copula
