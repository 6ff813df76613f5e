"""Several species with a linear model of coregionalization (Guan, Reich, Mulholland and Chang).

The model is that paper's equation (10), with the covariance of its section 3.4. For species k,

    Yₖ(s) = xₖ(s)ᵀβₖ + wₖ(s) + εₖ(s),    w(s) = L v(s),    εₖ(s) ~ N(0, τₖ²),

where v is independent unit processes with the correlation exp(−φd), and the range is 3/φ km. Days
are independent. C = L Lᵀ, Σ is the covariance of the readings y given β, and Z = [X, y]. β has each
species' coefficients in turn. Values are in the units of each species' transformed readings. A name
`d_x` holds a derivative with respect to x.
"""
