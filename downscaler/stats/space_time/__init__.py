"""Regression with coefficients that vary in space and time (Berrocal, Gelfand and Holland 2010).

Equation numbers in this package are that paper's. The model is its (3.7):

    y(s, t) = β₀ₜ + β₁ₜ x + b₀(s, t) + b₁(s, t) x + ε,    ε ~ N(0, τ²)

βₜ = (β₀ₜ, β₁ₜ) are the overall terms. b = (b₀, b₁) are the local terms, which the paper writes as
β₀(s, t) and β₁(s, t). x and y are standardised, so only distances have a unit, which is km. A place
is a distinct position of the monitors. b has one coefficient and one process if the slope is the
same everywhere, and otherwise two of each.

Z = [X, y] has a row for each observation, and X has an intercept's and a slope's column for each
day. Σ is the covariance of y given the overall terms.
"""
